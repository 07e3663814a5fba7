import { SpanFlag } from '../../core/protocol/event'
import { type Call, each, type Steps } from '../optimizer/calls'

/** An untagged site with fewer calls shows no pattern by itself, so it is pooled with others of its shape. */
const CALLS_TO_STAND_ALONE = 5
/** Instructions come in nearly every call and a retrieved passage only now and then, so half tells them apart. */
const STEADY_SHARE = 0.5

/** The calls of one call site. */
export class Group {
  readonly calls: Call[] = []
  private readonly pieceCounts = new Map<number, number>()
  private readonly blockCounts = new Map<number, number>()
  private readonly systemCounts = new Map<number, number>()

  constructor(readonly site: string) {}

  get last(): Call {
    return this.calls.at(-1) as Call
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
  return byCall
}
