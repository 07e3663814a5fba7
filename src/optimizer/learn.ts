import { type Adjustments, type Benefit, SHAPE_LEVEL } from '../planner/classes'
import { each, type Steps } from './calls'
import { hindsight, type Sample } from './hindsight'
import type { Traffic } from './visits'

/** The best choice for one use depends on the choices for later ones, so the estimate is refined in rounds. */
const ROUNDS = 3
const MAX_CLASSES = 2000
const PRECISION = 100
/** The variance of one outcome: a write is either read or it is not. */
const NOISE: Benefit = { short: 0.3, long: 0.8 }
/** How far a class is expected to lie from what the broader ones say, as a share of that variance. */
const SPREAD = { broadest: 0.4, other: 0.05, recent: 0 }

interface Tally {
  residual: number
  exposure: number
  tokens: number
  cluster: number
  clusterTokens: number
  squares: number
  shift: number
}

/** Shrinks a class's mean toward zero, the less the more evidence there is and the further out the mean lies. */
function shrunk({ residual, exposure, tokens, clusterTokens, squares }: Tally, noise: number, spread: number): number {
  if (!(exposure > 0)) return 0
  const independent = (tokens * exposure) / (squares + clusterTokens ** 2)
  const mean = residual / exposure
  const error = noise / independent
  const variance = Math.max(spread * noise, mean ** 2 - 2 * error)
  return (mean * variance) / (variance + error)
}

/** Fits the classes level by level, each to what the broader ones left unexplained. */
function* fitLevels(samples: Sample[], target: keyof Benefit): Steps<Map<string, number>> {
  const shifts = new Map<string, number>()
  const predicted = samples.map(({ spanClass }) => spanClass.prior[target])
  const depth = samples.reduce((most, { spanClass }) => Math.max(most, spanClass.keys.length), 0)

  // One more pass, with a short memory, follows traffic that has changed kind.
  for (let pass = 0; pass <= depth; pass++) {
    const isRecent = pass === depth
    const tallies = new Map<string, Tally>()
    const tallyOf: (Tally | undefined)[] = []
    yield* each(samples, (sample, at) => {
      const key = sample.spanClass.keys[isRecent ? SHAPE_LEVEL : pass]
      let tally = key === undefined ? undefined : tallies.get(key)
      if (key !== undefined && !tally) {
        tally = { residual: 0, exposure: 0, tokens: 0, cluster: -1, clusterTokens: 0, squares: 0, shift: 0 }
        tallies.set(key, tally)
      }
      tallyOf.push(tally)
      if (!tally) return
      if (tally.cluster !== sample.cluster) {
        tally.squares += tally.clusterTokens ** 2
        tally.clusterTokens = 0
        tally.cluster = sample.cluster
      }
      const weight = isRecent ? sample.recentWeight : sample.weight
      tally.residual += weight * (sample.sum - sample.exposure * (predicted[at] as number))
      tally.exposure += weight * sample.exposure
      tally.tokens += weight * sample.tokens
      tally.clusterTokens += weight * sample.tokens
    })
    const spread = isRecent ? SPREAD.recent : pass === 0 ? SPREAD.broadest : SPREAD.other
    for (const [key, tally] of tallies) {
      tally.shift = Math.round(shrunk(tally, NOISE[target], spread) * PRECISION) / PRECISION || 0
      if (tally.shift !== 0) shifts.set(key, (shifts.get(key) ?? 0) + tally.shift)
    }
    for (const [at, tally] of tallyOf.entries()) predicted[at] = (predicted[at] as number) + (tally?.shift ?? 0)
  }
  return shifts
}

/** Learns, per class of span, what a write is worth beyond the prior. */
export function* learn(traffic: Traffic, now: number): Steps<Adjustments> {
  let adjustments: Adjustments = new Map()
  for (let round = 0; round < ROUNDS; round++) {
    const samples = yield* hindsight(traffic, adjustments, now)
    const [short, long] = [yield* fitLevels(samples.short, 'short'), yield* fitLevels(samples.long, 'long')]
    const rounded = (shift = 0) => Math.round(shift * PRECISION) / PRECISION
    const entries = [...new Set([...short.keys(), ...long.keys()])].map(
      (key) => [key, [rounded(short.get(key)), rounded(long.get(key))]] as const,
    )
    const size = ([, [a, b]]: (typeof entries)[number]) => Math.abs(a) + Math.abs(b)
    adjustments = new Map(entries.sort((a, b) => size(b) - size(a)).slice(0, MAX_CLASSES))
  }
  return adjustments
}
