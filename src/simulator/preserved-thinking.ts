import { Digest, keyOf } from './digest'
import { InvalidRequest } from './rejection'
import type { Prompt, SimulatorOptions } from './types'

/** Signatures from elsewhere, as in a replayed log, can't be checked and are let through. */
const OURS = 'simulated-'

/**
 * Checks each replayed thinking block against the prefix before its message, and flags those to be dropped as unread.
 * Gives the signature for the thinking in the answer, if there is to be any.
 */
export function checkThinking({ blocks, binding }: Prompt, options: SimulatorOptions): string | undefined {
  if (!binding || options.checksSignatures === false) return undefined
  const tools = blocks.filter(({ part }) => part === 'tools').map(({ content }) => keyOf(content))
  if (options.toolOrderBindsThinking === false) tools.sort((a, b) => a - b)
  const prefix = new Digest()
  for (const tool of tools) prefix.mix(tool)

  const sign = (key: number) => OURS + key.toString(36)
  let beforeMessage = prefix.key
  let message = -1
  for (const block of blocks) {
    if (block.part === 'tools') continue
    if (block.opensMessage) {
      if (block.part === 'messages') message++
      beforeMessage = prefix.key
      prefix.add(block.role)
    }
    if (block.signature?.startsWith(OURS) && block.signature !== sign(beforeMessage)) {
      if (binding.onMismatch === 'reject') {
        throw new InvalidRequest(
          `messages.${message}`,
          'Invalid `signature` in `thinking` block. What came before the block has changed.',
        )
      }
      block.unread = true
    }
    prefix.add(block.content)
    if (options.stringFormBindsThinking && block.fromString) prefix.mix(1)
  }
  return binding.thinks ? sign(prefix.key) : undefined
}
