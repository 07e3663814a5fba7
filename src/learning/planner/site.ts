import { cacheResults } from '../../core/util/cache-results'
import { Chain, toPrefixId } from '../../vendors/prompt/chain'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Block, Span } from '../../vendors/prompt/types'

/** About one sentence: enough to tell prompts apart, and short enough to end before the parts that vary. */
const OPENING_CHARS = 80

const toBase36 = cacheResults((id: number) => id.toString(36))
const toLabel = (chain: Chain) => toBase36(toPrefixId(chain))

const readOpening = ({ text }: Block) =>
  text
    .slice(0, 2 * OPENING_CHARS)
    .replace(/\d+/g, '')
    .slice(0, OPENING_CHARS)

/** Hashes a request's field names and its numbers of tools and system blocks, which outlast edits to its text. */
export function hashShape(fields: string[], blocks: Block[], hasher: Hasher): string {
  let tools = 0
  let system = 0
  for (const { part } of blocks) {
    if (part === 'messages') break
    if (part === 'tools') tools++
    else system++
  }
  return toLabel(new Chain().add(hasher.text(`${tools} ${system} ${fields.toSorted().join()}`)))
}

interface SiteInput {
  tags: Record<string, string> | undefined
  shape: string
  blocks: Block[]
  cuts: Span[]
  /** The text is sensitive, so it must not be hashed: anyone could check a guess against the hash. */
  isSecret: boolean
}

/** The id of a site that has tags. Undefined where it has none. */
export function hashTags(tags: Record<string, string> | undefined, hasher: Hasher): string | undefined {
  const named = tags && Object.entries(tags)
  return named?.length ? toLabel(new Chain().add(hasher.text(JSON.stringify(named.sort())))) : undefined
}

/**
 * The id of an untagged site: how its system prompt opens, or else its first message. Digits are left out, as dates and
 * ids change. It goes by the caller's order of blocks, so it stays the same when Garner moves them.
 */
export function hashOpening(blocks: Block[], hasher: Hasher): string {
  let first: Block | undefined
  for (const block of blocks) {
    if (block.part === 'tools') continue
    if (first && block.path !== first.path) break
    if (!first || block.index < first.index) first = block
  }
  return toLabel(new Chain().add(hasher.text(first ? readOpening(first) : '')))
}

/** Names the call site in reports: by its tags, else by how its instructions open, else by its shape. */
export function nameCallSite({ tags, shape, blocks, cuts, isSecret }: SiteInput, hasher: Hasher): string {
  // Without a system prompt, only a cut shows that the first message opens with instructions.
  const hasInstructions = cuts.length > 0 || blocks.some(({ part }) => part === 'system')
  return hashTags(tags, hasher) ?? (hasInstructions && !isSecret ? hashOpening(blocks, hasher) : shape)
}

/**
 * Names a call site for the evidence about thoughts. Every turn of a conversation must get the same name on every
 * worker, so nothing learned goes into it: only the tags and the longest system block, or else the first message.
 * With no tags and no system prompt it equals `hashOpening`, which findings rely on to name such a site.
 */
export function nameThoughtSite(tags: Record<string, string> | undefined, blocks: Block[], hasher: Hasher): string {
  let instructions: Block | undefined
  for (const block of blocks) {
    if (block.part === 'tools') continue
    if (block.part === 'messages' && instructions) break
    if (block.text.length > (instructions?.text.length ?? -1)) instructions = block
  }
  const chain = new Chain().add(hasher.text(instructions ? readOpening(instructions) : ''))
  const named = Object.entries(tags ?? {})
  return toLabel(named.length > 0 ? chain.add(hasher.text(JSON.stringify(named.sort()))) : chain)
}
