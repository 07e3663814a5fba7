import { Chain, idOf } from '../prompt/chain'
import type { Hasher } from '../prompt/hasher'
import type { Block, Span } from '../prompt/types'

const OPENING_CHARS = 80

const label = (chain: Chain) => idOf(chain).toString(36)

/** A request's outline, which outlasts changes to its text. */
export function shapeOf(fields: string[], blocks: Block[], hasher: Hasher): string {
  let [tools, system] = [0, 0]
  for (const { part } of blocks) {
    if (part === 'messages') break
    if (part === 'tools') tools++
    else system++
  }
  return label(new Chain().add(hasher.text(`${tools} ${system} ${fields.toSorted().join()}`)))
}

interface SiteClues {
  tags: Record<string, string> | undefined
  shape: string
  blocks: Block[]
  cuts: Span[]
  /** The text may leave no hash that a guess could confirm. */
  isSecret: boolean
}

/** Names the call site by its tags, else by how its instructions open. Digits are left out, as dates and ids change. */
export function siteOf({ tags, shape, blocks, cuts, isSecret }: SiteClues, hasher: Hasher): string {
  const named = Object.entries(tags ?? {})
  if (named.length > 0) return label(new Chain().add(hasher.text(JSON.stringify(named.sort()))))
  // Without a system prompt, only a cut shows that the first message opens with instructions.
  const instructions = blocks.find(({ part }) => part === 'system') ?? blocks[cuts[0]?.position ?? -1]
  if (!instructions || isSecret) return shape
  const opening = instructions.text.slice(0, 2 * OPENING_CHARS).replace(/\d+/g, '')
  return label(new Chain().add(hasher.text(opening.slice(0, OPENING_CHARS))))
}
