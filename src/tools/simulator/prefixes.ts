import { Digest, hashValue } from './digest'
import type { Block, Part, Prompt } from './types'

/** A prefix of the prompt: its hash and its length. */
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
/** Vendors bill an image or a file by its dimensions or pages, which are not read here, so each gets one size. */
const MEDIA_TOKENS = 1500
const MESSAGE_OVERHEAD_TOKENS = 3

/** Hashes and sizes every prefix. Sizes are rounded only in total, so splitting a text adds no tokens. */
export function measure(prompt: Prompt, model: string, charsPerToken: number, stepTokens = 0): Measured {
  // The digest counts whole characters: a fraction would put every later step between two of them.
  const toChars = (tokens: number) => Math.round(tokens * charsPerToken)
  const digest = new Digest(toChars(stepTokens)).mix(hashValue(model))
  const tokens = () => Math.ceil(digest.chars / charsPerToken)
  const blocks: BlockPrefix[] = []
  let partsEntered = 0
  for (const block of prompt.blocks) {
    if (block.unread) continue
    for (; partsEntered <= PARTS.indexOf(block.part); partsEntered++) {
      digest.mix(hashValue(prompt.settings[PARTS[partsEntered] as Part]))
    }
    if (block.opensMessage) digest.addOpaque(hashValue(block.role), toChars(MESSAGE_OVERHEAD_TOKENS))
    if (block.media) digest.addOpaque(hashValue(block.content), toChars(MEDIA_TOKENS))
    else digest.add(block.content)
    blocks.push({ key: digest.key, tokens: tokens(), block })
  }
  const steps = digest.stepKeys.map((key, index) => ({ key, tokens: (index + 1) * stepTokens }))
  return { tokens: tokens(), blocks, steps }
}
