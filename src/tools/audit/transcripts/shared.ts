import type { Json } from '../../../core/util/json'
import { createLru } from '../../../core/util/lru'
import { countPromptTokens, type TokenCounts } from '../../../vendors/models/cost'
import { SetAside, Skip } from '../../replay/problems'
import { toCount } from '../../replay/readers/fields'
import { readTime } from '../../replay/time'
import type { UsageCall } from '../calls'

/** Takes a file's rows in order, and gives a call for each row that records one. */
export type ReadTranscript = (row: Json) => UsageCall | undefined

export interface TranscriptFormat {
  recognizes(row: Json): boolean
  /** Starts on one file. `roots` is shared by all files, and gives the first ancestor of each forked session. */
  open(roots: Map<string, string>): ReadTranscript
}

/** Where a conversation stands at one of its rows. */
export interface Position {
  previousId?: string | undefined
  isCompacted?: boolean
  /** When the newest message for the model was written, which is when the next call began. */
  askedAt?: unknown
}

/** A transcript is a tree, since a user can rewind it. Branches begin near the tip, so old rows may be forgotten. */
export const createPositions = () => createLru<string, Position>(20_000)

export const toMs = (timestamp: unknown) => readTime(timestamp, undefined).atMs

/** A missing count is 0, but one that can't be read must not pass for 0. */
export function readCounts<Name extends string>(usage: Json, ...names: Name[]): Record<Name, number> {
  const counts = names.map((name) => {
    const tokens = toCount(usage[name] ?? 0)
    if (tokens === undefined) throw new Skip(`its ${name} is not a count of tokens`)
    return [name, tokens]
  })
  return Object.fromEntries(counts)
}

/** Agents log a call that was refused or aborted with counts of 0. */
export function requireBilled(usage: TokenCounts): TokenCounts {
  if (countPromptTokens(usage) + usage.output_tokens === 0) throw new SetAside('failed')
  return usage
}
