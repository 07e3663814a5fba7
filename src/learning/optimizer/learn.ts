import { type Adjustments, type Benefit, SHAPE_LEVEL } from '../planner/classes'
import type { Steps } from './calls'
import type { ClassTable } from './class-table'
import { MAX_BENEFIT, sampleInHindsight } from './hindsight'
import type { Samples } from './samples'
import type { Traffic } from './traffic'

/** The best choice for one use depends on the choices for later ones, so the estimate is refined in rounds. */
const ROUNDS = 3
/** Every process downloads the manifest, so it holds only this many adjustments, the largest ones. */
const MAX_CLASSES = 2000
/** The variance of one observation. It is higher for long writes, because pauses tend to come in runs. */
const NOISE: Benefit = { short: 0.3, long: 1.5 }
/** The prior variance of a key's adjustment, as a share of `NOISE`. At 0, only a significant result adjusts it. */
const SPREAD = { broadest: 0.4, other: 0.02, recent: 0 }

/** Among hundreds of keys, some lie two standard errors (four variances) from zero by chance alone. */
const CHANCE_VARIANCES = 4

const roundToHundredths = (value: number) => Math.round(value * 100) / 100 || 0

/** Sums one key's samples. `residual` is their benefit beyond what the broader keys predict. */
class Tally {
  residual = 0
  exposure = 0
  predicted = 0
  /** What the fit adds to the benefit of every class with this key. */
  shift = 0
  private tokens = 0
  private cluster = -1
  private clusterTokens = 0
  private squares = 0

  constructor(readonly keyId: number) {}

  count(tokens: number, cluster: number): void {
    if (cluster !== this.cluster) {
      this.squares += this.clusterTokens ** 2
      this.clusterTokens = 0
      this.cluster = cluster
    }
    this.tokens += tokens
    this.clusterTokens += tokens
  }

  /** The mean residual, shrunk toward zero. It is shrunk less where there is more evidence, or it is far from zero. */
  shrinkMean(noise: number, spread: number): number {
    // One pause decides whether a whole prefix hits or misses. So each cluster counts as one observation, not one for
    // each token, or a single long prompt would outvote all the others.
    const independent = (this.tokens * this.exposure) / (this.squares + this.clusterTokens ** 2)
    const mean = this.residual / this.exposure
    const error = noise / independent
    const variance = Math.max(spread * noise, mean ** 2 - CHANCE_VARIANCES * error)
    // One early return can suggest more than any write could save. Without a cap, narrower keys whose pauses have not
    // ended yet would seem to fall far short of that, and would be adjusted down.
    const room = Math.max(0, MAX_BENEFIT - this.predicted / this.exposure)
    return roundToHundredths(Math.min(room, (mean * variance) / (variance + error)))
  }
}

/** Counts each sample into the tally of its class, where the class has one. */
function tallySamples(
  samples: Samples,
  order: Uint32Array,
  weights: Float64Array,
  tallyByClass: (Tally | undefined)[],
  predicted: Float64Array,
): void {
  for (let nth = 0; nth < order.length; nth++) {
    const at = order[nth] as number
    const classId = samples.classId[at] as number
    const tally = tallyByClass[classId]
    if (!tally) continue
    const weight = weights[at] as number
    const exposure = samples.exposure[at] as number
    tally.residual += weight * ((samples.sum[at] as number) - exposure * (predicted[classId] as number))
    tally.exposure += weight * exposure
    tally.predicted += weight * exposure * (predicted[classId] as number)
    tally.count(weight * (samples.tokens[at] as number), samples.cluster[at] as number)
  }
}

/** Gives each class the tally of its key at one level, and lists those tallies. Classes with the same key share one. */
function openTallies({ classes, keys }: ClassTable, target: keyof Benefit, level: number) {
  const byKey = new Array<Tally | undefined>(keys.length)
  const tallies: Tally[] = []
  const tallyByClass = classes.map(({ keyIds }) => {
    const id = keyIds[target].at(level)
    if (id === undefined) return undefined
    if (!byKey[id]) {
      byKey[id] = new Tally(id)
      tallies.push(byKey[id])
    }
    return byKey[id]
  })
  return { tallies, tallyByClass }
}

/** Fits the keys from broadest to narrowest, each to what the broader ones left unexplained. Gives shifts by key id. */
function* fitLevels(samples: Samples, table: ClassTable, target: keyof Benefit): Steps<Float64Array> {
  const { classes, keys } = table
  const shifts = new Float64Array(keys.length)
  if (samples.length === 0) return shifts
  const order = samples.byCluster()
  const depth = classes.reduce((most, { keyIds }) => Math.max(most, keyIds[target].length), 0)
  const predicted = new Float64Array(classes.map(({ prior }) => prior[target]))

  // The extra last pass weighs only recent calls, so that the policy follows a change in the traffic.
  for (let pass = 0; pass <= depth; pass++) {
    yield
    const isRecent = pass === depth
    const spread = isRecent ? SPREAD.recent : pass === 0 ? SPREAD.broadest : SPREAD.other
    const { tallies, tallyByClass } = openTallies(table, target, isRecent ? SHAPE_LEVEL : pass)
    tallySamples(samples, order, isRecent ? samples.recentWeight : samples.weight, tallyByClass, predicted)
    for (const tally of tallies) {
      tally.shift = tally.shrinkMean(NOISE[target], spread)
      shifts[tally.keyId] = (shifts[tally.keyId] as number) + tally.shift
    }
    for (let id = 0; id < predicted.length; id++) {
      predicted[id] = (predicted[id] as number) + (tallyByClass[id]?.shift ?? 0)
    }
  }
  return shifts
}

/** Learns, per class of span, what a write is worth beyond the prior. */
export function* learn(traffic: Traffic, now: number): Steps<Adjustments> {
  const { table } = traffic
  let adjustments: Adjustments = new Map()
  for (let round = 0; round < ROUNDS; round++) {
    const samples = yield* sampleInHindsight(traffic, adjustments, now)
    const short = yield* fitLevels(samples.short, table, 'short')
    const long = yield* fitLevels(samples.long, table, 'long')
    const size = (id: number) => Math.abs(short[id] as number) + Math.abs(long[id] as number)
    const largest = [...table.keys.keys()].filter((id) => size(id) > 0).sort((a, b) => size(b) - size(a))
    adjustments = new Map(
      largest
        .slice(0, MAX_CLASSES)
        .map((id) => [
          table.keys[id] as string,
          [roundToHundredths(short[id] as number), roundToHundredths(long[id] as number)],
        ]),
    )
  }
  return adjustments
}
