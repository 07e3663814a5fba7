import { Digest, keyOf } from './digest'
import type { Block, Part, Prompt } from './types'

/** The prompt from its start through some point. */
export interface Prefix {
  key: number
  tokens: number
}

export interface BlockPrefix extends Prefix {
  block: Block
}

export interface Measured {
  tokens: number
  /** One for each block that the model reads. */
  blocks: BlockPrefix[]
  /** One for each multiple of `stepTokens`. */
  steps: Prefix[]
}

const PARTS: Part[] = ['tools', 'system', 'messages']
const MEDIA_TOKENS = 1500
const MESSAGE_OVERHEAD_TOKENS = 3

/** Hashes and sizes every prefix. Sizes are rounded only in total, so cutting a text costs nothing. */
export function measure(prompt: Prompt, model: string, charsPerToken: number, stepTokens = 0): Measured {
  // The digest counts whole characters: a fraction would put every later step between two of them.
  const charsOf = (tokens: number) => Math.round(tokens * charsPerToken)
  const digest = new Digest(charsOf(stepTokens)).mix(keyOf(model))
  const tokens = () => Math.ceil(digest.chars / charsPerToken)
  const blocks: BlockPrefix[] = []
  let partsEntered = 0
  for (const block of prompt.blocks) {
    if (block.unread) continue
    for (; partsEntered <= PARTS.indexOf(block.part); partsEntered++) {
      digest.mix(keyOf(prompt.settings[PARTS[partsEntered] as Part]))
    }
    if (block.opensMessage) digest.addOpaque(keyOf(block.role), charsOf(MESSAGE_OVERHEAD_TOKENS))
    if (block.media) digest.addOpaque(keyOf(block.content), charsOf(MEDIA_TOKENS))
    else digest.add(block.content)
    blocks.push({ key: digest.key, tokens: tokens(), block })
  }
  const steps = digest.stops.map((key, index) => ({ key, tokens: (index + 1) * stepTokens }))
  return { tokens: tokens(), blocks, steps }
}
