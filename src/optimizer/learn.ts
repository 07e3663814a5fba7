import { type Adjustments, type Benefit, SHAPE_LEVEL } from '../planner/classes'
import type { Steps } from './calls'
import type { ClassTable } from './class-table'
import { hindsight, MAX_BENEFIT } from './hindsight'
import type { Samples } from './samples'
import type { Traffic } from './visits'

/** The best choice for one use depends on the choices for later ones, so the estimate is refined in rounds. */
const ROUNDS = 3
const MAX_CLASSES = 2000
/** The variance of one outcome: a write is either read or it is not. Pauses also come in runs, which adds to it. */
const NOISE: Benefit = { short: 0.3, long: 1.5 }
/** How far a class is expected to lie from what the broader ones say, as a share of that variance. */
const SPREAD = { broadest: 0.4, other: 0.02, recent: 0 }

/** Among hundreds of classes, some lie this many variances out by chance alone. */
const CHANCE = 4

const rounded = (value: number) => Math.round(value * 100) / 100 || 0

class Tally {
  residual = 0
  exposure = 0
  predicted = 0
  private tokens = 0
  private cluster = -1
  private clusterTokens = 0
  private squares = 0

  count(tokens: number, cluster: number): void {
    if (cluster !== this.cluster) {
      this.squares += this.clusterTokens ** 2
      this.clusterTokens = 0
      this.cluster = cluster
    }
    this.tokens += tokens
    this.clusterTokens += tokens
  }

  /** The mean, shrunk toward zero: the less, the more evidence there is and the further out the mean lies. */
  shrunk(noise: number, spread: number): number {
    const independent = (this.tokens * this.exposure) / (this.squares + this.clusterTokens ** 2)
    const mean = this.residual / this.exposure
    const error = noise / independent
    const variance = Math.max(spread * noise, mean ** 2 - CHANCE * error)
    // One early return, over little exposure, suggests more than any write can save. Narrower classes whose pauses are
    // still open would then seem to fall far short of it.
    const room = Math.max(0, MAX_BENEFIT - this.predicted / this.exposure)
    return rounded(Math.min(room, (mean * variance) / (variance + error)))
  }
}

function tallied(samples: Samples, order: Uint32Array, weights: Float64Array, keyIds: number[], predicted: number[]) {
  const tallies = new Map<number, Tally>()
  const ofClass = keyIds.map((id) => (id < 0 ? undefined : (tallies.get(id) ?? tallies.set(id, new Tally()).get(id))))
  for (let nth = 0; nth < order.length; nth++) {
    const at = order[nth] as number
    const classId = samples.classId[at] as number
    const tally = ofClass[classId]
    if (!tally) continue
    const weight = weights[at] as number
    const exposure = samples.exposure[at] as number
    tally.residual += weight * ((samples.sum[at] as number) - exposure * (predicted[classId] as number))
    tally.exposure += weight * exposure
    tally.predicted += weight * exposure * (predicted[classId] as number)
    tally.count(weight * (samples.tokens[at] as number), samples.cluster[at] as number)
  }
  return tallies
}

/** Fits the classes level by level, each to what the broader ones left unexplained. Gives each key's shift, by id. */
function* fitLevels(samples: Samples, { classes, keys }: ClassTable, target: keyof Benefit): Steps<Float64Array> {
  const shifts = new Float64Array(keys.length)
  const order = samples.byCluster()
  const depth = classes.reduce((most, { keyIds }) => Math.max(most, keyIds.length), 0)
  let predicted = classes.map(({ prior }) => prior[target])

  // One more pass, with a short memory, follows traffic that has changed kind.
  for (let pass = 0; pass <= depth; pass++) {
    yield
    const isRecent = pass === depth
    const spread = isRecent ? SPREAD.recent : pass === 0 ? SPREAD.broadest : SPREAD.other
    const keyIds = classes.map((spanClass) => spanClass.keyIds[isRecent ? SHAPE_LEVEL : pass] ?? -1)
    const found = new Float64Array(keys.length)
    for (const [id, tally] of tallied(
      samples,
      order,
      isRecent ? samples.recentWeight : samples.weight,
      keyIds,
      predicted,
    )) {
      found[id] = tally.shrunk(NOISE[target], spread)
      shifts[id] = (shifts[id] as number) + (found[id] as number)
    }
    predicted = predicted.map((value, classId) => value + (found[keyIds[classId] as number] ?? 0))
  }
  return shifts
}

/** Learns, per class of span, what a write is worth beyond the prior. */
export function* learn(traffic: Traffic, now: number): Steps<Adjustments> {
  const { table } = traffic
  let adjustments: Adjustments = new Map()
  for (let round = 0; round < ROUNDS; round++) {
    const samples = yield* hindsight(traffic, adjustments, now)
    const short = yield* fitLevels(samples.short, table, 'short')
    const long = yield* fitLevels(samples.long, table, 'long')
    const size = (id: number) => Math.abs(short[id] as number) + Math.abs(long[id] as number)
    const largest = [...table.keys.keys()].filter((id) => size(id) > 0).sort((a, b) => size(b) - size(a))
    adjustments = new Map(
      largest
        .slice(0, MAX_CLASSES)
        .map((id) => [table.keys[id] as string, [rounded(short[id] as number), rounded(long[id] as number)]]),
    )
  }
  return adjustments
}
