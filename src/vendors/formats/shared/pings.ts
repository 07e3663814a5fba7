import { asList, asObject, type Json } from '../../../core/util/json'

/** A request must end in a user turn, so a ping for the tools and system prompt alone gets this one. */
export const PLACEHOLDER_TURN = { role: 'user', content: '.' }

/** Gives a function to call on each list of blocks in cache order. It truncates the list that has marker `count`. */
export function countDownMarkers(field: string, count: number) {
  let left = count
  /** The blocks up to the last marker that is to stay. Undefined if that marker is not among these. */
  return (blocks: unknown): unknown[] | undefined => {
    const list = asList(blocks)
    const end = list.findIndex((block) => asObject(block)[field] != null && --left === 0)
    return end < 0 ? undefined : list.slice(0, end + 1)
  }
}

/** The turns up to the last marker that is to stay, ending in a user's. Undefined if none has that marker. */
export function truncateTurns(turns: unknown, truncate: ReturnType<typeof countDownMarkers>): Json[] | undefined {
  const kept: Json[] = []
  for (const turn of asList(turns).map(asObject)) {
    const content = truncate(turn.content)
    kept.push(content ? { ...turn, content } : turn)
    if (content) return turn.role === 'user' ? kept : [...kept, PLACEHOLDER_TURN]
  }
  return undefined
}
