import { Digest, hashValue } from './digest'
import { badField } from './rejection'
import type { Bill, Prompt, SimulatorOptions } from './types'

/** Signatures from elsewhere, as in a replayed log, can't be checked and are let through. */
export const OUR_SIGNATURE = 'simulated-'
const MISMATCH = 'Invalid `signature` in `thinking` block. The block is bound to a different conversation.'

/**
 * Checks each replayed thought against the prefix before its message, and flags those to be dropped as unread.
 * Gives their paths, and the signature for the thought in the answer, if there is to be one.
 */
export function checkThinking(
  { blocks, binding }: Prompt,
  options: SimulatorOptions,
): Pick<Bill, 'thinkingSignature' | 'droppedThoughts'> {
  if (!binding || options.checksSignatures === false) return {}
  const tools = blocks.filter(({ part }) => part === 'tools').map(({ content }) => hashValue(content))
  if (!(options.toolOrderBindsThinking ?? binding.exact)) tools.sort((a, b) => a - b)
  const prefix = new Digest()
  for (const tool of tools) prefix.mix(tool)

  const sign = (key: number) => OUR_SIGNATURE + key.toString(36)
  const droppedThoughts: string[] = []
  let beforeMessage = prefix.key
  for (const block of blocks) {
    if (block.part === 'tools' || block.followsInput) continue
    const { content, signature, path = '' } = block
    if (block.opensMessage) {
      beforeMessage = prefix.key
      prefix.add(block.role)
    }
    if (signature?.startsWith(OUR_SIGNATURE) && signature !== sign(beforeMessage)) {
      if (binding.onMismatch === 'reject') throw badField(path, MISMATCH)
      block.unread = true
      droppedThoughts.push(path)
    }
    prefix.add(typeof content === 'string' && !binding.exact ? content.trim() : content)
    if (options.stringFormBindsThinking && block.fromString) prefix.mix(1)
  }
  return {
    ...(binding.thinks && { thinkingSignature: sign(prefix.key) }),
    ...(droppedThoughts.length > 0 && { droppedThoughts }),
  }
}
