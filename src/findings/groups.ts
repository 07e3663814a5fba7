import { type Call, each, type Steps } from '../optimizer/calls'

const CALLS_TO_STAND_ALONE = 5
/** A retrieved passage comes back now and then. Instructions come nearly every time. */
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
    const pieces = call.trace.pieces ?? []
    const count = (counts: Map<number, number>, keys: number[]) => {
      for (const key of new Set(keys)) counts.set(key, (counts.get(key) ?? 0) + 1)
    }
    count(this.systemCounts, call.trace.system?.blocks.map(([id]) => id) ?? [])
    count(
      this.blockCounts,
      pieces.map(([position]) => position),
    )
    count(
      this.pieceCounts,
      pieces.map(([position, , hash]) => keyOf(position, hash)),
    )
  }

  /** Whether most of the site's calls hold this system block. */
  isSteadySystemBlock(id: number): boolean {
    return (this.systemCounts.get(id) ?? 0) > STEADY_SHARE * this.calls.length
  }

  /** Whether a piece is there in most calls in which its block is new. */
  isSteady(position: number, hash: number): boolean {
    const count = this.pieceCounts.get(keyOf(position, hash)) ?? 0
    return count > 1 && count > STEADY_SHARE * (this.blockCounts.get(position) ?? 0)
  }
}

const keyOf = (position: number, hash: number) => position * 2 ** 32 + hash

/** An id at the very start of a prompt makes each call its own site, so rare untagged sites are pooled by outline. */
export function* groupsOf(calls: Call[]): Steps<Map<Call, Group>> {
  const counts = new Map<string, number>()
  yield* each(calls, ({ trace: { site } }) => void counts.set(site, (counts.get(site) ?? 0) + 1))
  const bySite = new Map<string, Group>()
  const byCall = new Map<Call, Group>()
  yield* each(calls, (call) => {
    const { site, shape } = call.trace
    const isRare = (counts.get(site) ?? 0) < Math.min(CALLS_TO_STAND_ALONE, calls.length)
    const name = isRare && Object.keys(call.event.tags ?? {}).length === 0 ? shape : site
    const group = bySite.get(name) ?? new Group(name)
    bySite.set(name, group)
    byCall.set(call, group)
    group.add(call)
  })
  return byCall
}
