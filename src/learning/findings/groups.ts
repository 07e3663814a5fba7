import { SpanFlag } from '../../core/protocol/event'
import { count, counted } from '../../core/reports/figures'
import { MINUTE_MS } from '../../core/util/time'
import { type Call, each, type Steps } from '../optimizer/calls'
import { findHeadEnd, findPartEnd, measureScale } from './measures'
import { CALLS_FOR_A_RATE } from './stretch'

/** An untagged site with fewer calls shows no pattern by itself, so it is pooled with others of its shape. */
const CALLS_TO_STAND_ALONE = 5
/** Instructions come in nearly every call and a retrieved passage only now and then, so half tells them apart. */
const STEADY_SHARE = 0.5
/** Old and new workers both run for a while during a deploy. */
const DEPLOY_MS = 15 * MINUTE_MS
/** An edit changes the size of a prompt's head by less than this share. */
const EDITED_SHARE = 0.2
/** A short piece has only eight bits of a hash, so only larger hashes show that two prompts share text. */
const LEAST_FULL_HASH = 256

/** The calls of one call site. */
export class Group {
  readonly calls: Call[] = []
  /** This site and those that are the same prompt before or after an edit, oldest first. */
  versions: Group[] = [this]
  private readonly pieceCounts = new Map<number, number>()
  private readonly blockCounts = new Map<number, number>()
  private readonly systemCounts = new Map<number, number>()

  constructor(readonly site: string) {}

  get last(): Call {
    return this.calls.at(-1) as Call
  }

  get first(): Call {
    return this.calls[0] as Call
  }

  get isTagged(): boolean {
    return Object.keys(this.last.event.tags ?? {}).length > 0
  }

  /** The calls of all the prompt's versions, in order of time. */
  get traffic(): Call[] {
    return this.versions.length > 1
      ? this.versions.flatMap(({ calls }) => calls).sort((a, b) => a.at - b.at)
      : this.calls
  }

  findCallBefore(call: Call): Call | undefined {
    return this.calls[this.calls.indexOf(call) - 1]
  }

  add(call: Call): void {
    this.calls.push(call)
    const { system, pieces } = call.trace
    countOnce(this.systemCounts, system?.blocks.map(([id]) => id) ?? [])
    if (!pieces) return
    const positions = pieces.map(([position]) => position)
    const pieceKeys = pieces.map(([position, , hash]) => toKey(position, hash))
    countOnce(this.blockCounts, positions)
    countOnce(this.pieceCounts, pieceKeys)
  }

  /** Whether most of the site's calls hold this system block. */
  isSteadySystemBlock(id: number): boolean {
    return (this.systemCounts.get(id) ?? 0) > STEADY_SHARE * this.calls.length
  }

  /** Whether a piece appears in most of the calls that list pieces of its block. Only new blocks' pieces are listed. */
  isSteady(position: number, hash: number): boolean {
    const count = this.pieceCounts.get(toKey(position, hash)) ?? 0
    return count > 1 && count > STEADY_SHARE * (this.blockCounts.get(position) ?? 0)
  }

  /** The hashes of the site's own text. Its first call may list none, if its process had sent that text before. */
  listUsualPieces(): number[] {
    return [...this.pieceCounts].flatMap(([key, count]) => {
      const [position, hash] = [Math.floor(key / 2 ** 32), key % 2 ** 32]
      return hash >= LEAST_FULL_HASH && count > STEADY_SHARE * (this.blockCounts.get(position) ?? 0) ? hash : []
    })
  }
}

function countOnce(counts: Map<number, number>, keys: number[]): void {
  for (const key of new Set(keys)) counts.set(key, (counts.get(key) ?? 0) + 1)
}

const toKey = (position: number, hash: number) => position * 2 ** 32 + hash

/** Names an untagged call that has no system prompt by its first message, as its trace gives only its shape. */
function findOpening({ event, trace, spans }: Call): string | undefined {
  const isUnnamed = trace.site === trace.shape && !spans.some(({ flags }) => flags & SpanFlag.system)
  // The name becomes a key for `sites`, so it must outlast the process.
  return isUnnamed && !event.thoughts?.ephemeral ? event.thoughts?.site : undefined
}

/** An id at the very start of a prompt makes each call its own site, so rare untagged sites are pooled by shape. */
export function* groupBySite(calls: Call[]): Steps<Map<Call, Group>> {
  const counts = new Map<string, number>()
  yield* each(calls, (call) => {
    const opening = findOpening(call)
    // One long chat repeats its opening too, so only new conversations show that it is a template.
    if (opening && call.trace.depth > 0) return
    const site = opening ?? call.trace.site
    counts.set(site, (counts.get(site) ?? 0) + 1)
  })
  const bySite = new Map<string, Group>()
  const byCall = new Map<Call, Group>()
  yield* each(calls, (call) => {
    const { shape } = call.trace
    const site = findOpening(call) ?? call.trace.site
    const isRare = (counts.get(site) ?? 0) < Math.min(CALLS_TO_STAND_ALONE, calls.length)
    const name = isRare && Object.keys(call.event.tags ?? {}).length === 0 ? shape : site
    const group = bySite.get(name) ?? new Group(name)
    bySite.set(name, group)
    byCall.set(call, group)
    group.add(call)
  })
  linkVersions([...bySite.values()].filter(({ isTagged }) => !isTagged))
  return byCall
}

/** Whether `older` stopped while `newer` ran, and then came back. They may overlap at each end, as in a rolling deploy. */
function wasRolledBack(newer: Group, older: Group): boolean {
  const findTime = (share: number) => (newer.calls[Math.floor(share * newer.calls.length)] as Call).at
  const [from, to] = [findTime(0.25), findTime(0.75)]
  const resumed = older.calls.findIndex(({ at }) => at >= from)
  if (resumed < 0 || older.last.at <= newer.last.at) return false
  const times = older.calls.slice(Math.max(0, resumed - CALLS_FOR_A_RATE), resumed).map(({ at }) => at)
  const pauses = times.map((at, index) => at - (times[index - 1] ?? at))
  // A site that often pauses this long may only have had nothing to do.
  return (older.calls[resumed] as Call).at > to && to - from > Math.max(0, ...pauses)
}

function replaces(newer: Group, older: Group): boolean {
  const [now = 0, was = 0] = [newer.first, older.last].map((call) => findHeadEnd(call)?.tokens)
  const takesOver = older.last.at <= newer.first.at + DEPLOY_MS && older.last.at + DEPLOY_MS < newer.last.at
  return Math.abs(now - was) <= EDITED_SHARE * was && (takesOver || wasRolledBack(newer, older))
}

/**
 * An edit to a prompt's first line gives an untagged site a new id. So a site that starts as another stops, with some of
 * the same text, is taken for its next version. `groups` are in the order of their first calls.
 */
function linkVersions(groups: Group[]): void {
  const byPiece = new Map<number, Group>()
  for (const group of groups) {
    const hashes = group.listUsualPieces()
    const older = [...new Set(hashes.map((hash) => byPiece.get(hash)))].find((other) => other && replaces(group, other))
    if (older) group.versions = older.versions
    older?.versions.push(group)
    for (const hash of hashes) byPiece.set(hash, group)
  }
}

/** Describes a call site by its outline, which is all that Garner knows of one that has no tags. */
export function describeOutline({ calls, last }: Group, tokenScale: number): string {
  const tools = findPartEnd(last, SpanFlag.tools)
  const system = findPartEnd(last, SpanFlag.system)
  const size = (tokens = 0) => `about ${count(Number((tokens * measureScale(last, tokenScale)).toPrecision(2)))} tokens`
  const isAgent = calls.some(({ trace }) => trace.after_tool)
  const kind = isAgent ? 'an agent' : calls.some(({ trace }) => trace.depth > 0) ? 'a chat' : 'single-turn calls'
  const text = system
    ? `a system prompt of ${size(system.tokens - (tools?.tokens ?? 0))}`
    : `a first message of ${size((findPartEnd(last, SpanFlag.first)?.tokens ?? 0) - (tools?.tokens ?? 0))}`
  return `${kind} with ${tools ? `${counted(tools.position + 1, 'tool')} and ` : ''}${text}`
}
