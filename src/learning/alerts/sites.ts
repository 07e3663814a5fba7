/**
 * Decides which watches a call goes to. Each call site has its own. A site that is too new to have a baseline also
 * reports to a parent, for two reasons:
 * - An untagged site's id comes from how its prompt opens, so a deploy that adds a line at the top makes a new site,
 *   or a new one for every call. The parent is the site that had the same text behind that line.
 * - Tags such as a user's id make many sites of a few calls each. The parent pools the sites with the same tag names.
 */

import type { Alert } from '../../core/protocol/alerts'
import { type PromptTrace, SpanFlag, type TelemetryEvent } from '../../core/protocol/event'
import { sha256 } from '../../core/util/sha256'
import { countPromptTokens } from '../../vendors/models/cost'
import { fromTrace } from '../../vendors/prompt/spans'
import { createWatch, type Diagnose, hasBaseline, type Watch, type WatchedCall, watchCall } from './watch'

export const UNTAGGED = 'untagged '
/** A pool takes only this many calls of each site, which is too few for one faulty new site to raise an alert. */
const POOLED_CALLS = 3
/** A new paragraph moves the ends of the later pieces, so only about half of them still match. */
const SAME_PROMPT = { leastSharedPieces: 1 / 3, sizeTolerance: 0.1 }

/** Enough of a prompt to know it again after a line was added. */
interface Outline {
  /** The tokens up to the end of the system prompt, or 0 where there is none. */
  tokens: number
  /** The hash and size of each piece of the system prompt, or else of the first message. */
  pieces: string[]
}

export interface SiteWatch extends Watch {
  calls: number
  parent?: string | undefined
  outline?: Outline
}

/** One model's watches by key. */
export type Watches = Map<string, SiteWatch>

export interface SiteCall extends WatchedCall {
  key: string
  /** The key of the pool, for a call with tags. */
  pool: string | undefined
}

/** Gives undefined for an event that says nothing about the cache. An observed call counts as it was really billed. */
export function readSiteCall(event: TelemetryEvent, at: number): SiteCall | undefined {
  const { trace, charges } = event
  const usage = charges?.[0]?.usage ?? event.usage
  if (!trace || !usage || event.memoized || event.ping || event.failed) return undefined
  if (trace.rules.caching === 'none' || countPromptTokens(usage) === 0) return undefined
  const names = Object.keys(event.tags ?? {}).sort()
  const pool = names.length > 0 ? `pool ${sha256(JSON.stringify([names, trace.shape])).slice(0, 16)}` : undefined
  // The key is stored, and PostgreSQL refuses some characters that JSON escapes.
  return { event, at, usage, trace, pool, key: (pool ? 'tagged ' : UNTAGGED) + JSON.stringify(trace.site) }
}

function readOutline({ spans, pieces = [] }: PromptTrace): Outline {
  const all = spans.map(fromTrace)
  const system = all.filter(({ flags }) => flags & SpanFlag.system)
  const blocks = system.length > 0 ? system : all.filter(({ flags }) => flags & SpanFlag.first)
  const own = pieces.filter(([at]) => blocks.some(({ position }) => position === at))
  return { tokens: system.at(-1)?.tokens ?? 0, pieces: own.map(([, , hash, tokens]) => `${hash} ${tokens}`) }
}

/** Events list pieces only for a prompt that is new to its process. If the older one never was, size alone decides. */
function isSamePrompt(older: Outline, newer: Outline): boolean {
  if (Math.abs(newer.tokens - older.tokens) > SAME_PROMPT.sizeTolerance * older.tokens) return false
  if (older.pieces.length === 0) return older.tokens > 0
  const shared = older.pieces.filter((piece) => newer.pieces.includes(piece))
  return shared.length >= SAME_PROMPT.leastSharedPieces * older.pieces.length
}

/** Of the sites with this prompt, takes the one that was called last. If that one has a parent, so has this. */
function findParent(watches: Watches, outline: Outline): string | undefined {
  const latestFirst = [...watches].sort(([, a], [, b]) => b.lastCallAt - a.lastCallAt)
  const [key, watch] = latestFirst.find(([, each]) => each.outline && isSamePrompt(each.outline, outline)) ?? []
  return watch?.parent ?? key
}

function openWatch(watches: Watches, key: string): SiteWatch {
  const watch = watches.get(key) ?? { ...createWatch(), calls: 0 }
  watches.set(key, watch)
  return watch
}

/** Gives the keys of the watches that follow this call, and notes the call in its own. */
function chooseWatches(watches: Watches, { key, pool, trace }: SiteCall): string[] {
  const own = openWatch(watches, key)
  own.calls++
  if (pool) return own.calls <= POOLED_CALLS ? [key, pool] : [key]

  const outline = readOutline(trace)
  if (!own.outline) own.parent = findParent(watches, outline)
  if (!own.outline || outline.pieces.length > 0) own.outline = outline
  const parent = watches.get(own.parent ?? '')
  if (!parent || (hasBaseline(own) && !parent.jump && !parent.collapse)) own.parent = undefined
  return own.parent ? [key, own.parent] : [key]
}

/** Passes a call to its watches. Gives their keys, and the alert if the call raises one. */
export async function watchSite(watches: Watches, call: SiteCall, diagnose: Diagnose) {
  const keys = chooseWatches(watches, call)
  const chosen = keys.map((key) => openWatch(watches, key))
  let alert: Alert | undefined
  for (const watch of chosen) {
    // A site and its parent see the same fault, and only one of them may tell of it.
    const isTold = chosen.some(({ collapse }) => collapse)
    alert = (await watchCall(watch, call, isTold ? async () => undefined : diagnose)) ?? alert
  }
  return { keys, alert }
}
