/**
 * Finds since when a fault has been happening at its present rate. `hits` has a 1 for each of a site's calls that had the
 * fault and a 0 for each other, in order. A change of rate is looked for by maximum likelihood. Faults often come in
 * bursts, so a change counts only if no earlier run of calls looked like the latest.
 */

/** Fewer calls than this say nothing about a rate. */
export const CALLS_FOR_A_RATE = 10
/** A change must explain the calls e^5 times better than a steady rate does, which is about 150 times. */
const LEAST_GAIN = 5
/** A fault has eased once it has been rare for this many times as long as it ever was before. */
const QUIET_FACTOR = 3

/** `totals[n]` is the number of hits before call `n`. */
type Totals = number[]

const countHits = (totals: Totals, from: number, to: number) => (totals[to] as number) - (totals[from] as number)

function computeLogLikelihood(totals: Totals, from: number, to: number): number {
  const hits = countHits(totals, from, to)
  const term = (some: number) => (some > 0 ? some * Math.log(some / (to - from)) : 0)
  return term(hits) + term(to - from - hits)
}

/** The likeliest call at which the rate rose (1) or fell (-1), if it clearly did. */
function findChange(totals: Totals, from: number, to: number, direction: 1 | -1): number | undefined {
  let best: number | undefined
  let toBeat = computeLogLikelihood(totals, from, to) + LEAST_GAIN
  for (let at = from + 1; at <= to - CALLS_FOR_A_RATE; at++) {
    const step = countHits(totals, at, to) / (to - at) - countHits(totals, from, at) / (at - from)
    const likelihood = computeLogLikelihood(totals, from, at) + computeLogLikelihood(totals, at, to)
    if (Math.sign(step) === direction && likelihood > toBeat) [best, toBeat] = [at, likelihood]
  }
  return best
}

/** The rate in every run of `width` calls. */
function listRates(totals: Totals, from: number, to: number, width: number): number[] {
  const size = Math.min(Math.ceil(width), to - from)
  return Array.from({ length: to - from - size + 1 }, (_, at) => countHits(totals, from + at, from + at + size) / size)
}

function findOnset(totals: Totals, to: number): number {
  const at = findChange(totals, 0, to, 1)
  if (at === undefined) return 0
  const rate = countHits(totals, at, to) / (to - at)
  return listRates(totals, 0, at, to - at).every((earlier) => earlier < rate / 2) ? at : 0
}

/** The index of the first call at the present rate. Where the fault has stopped, no hit follows it. */
export function findPresentStretch(hits: number[]): number {
  const totals = [0]
  for (const hit of hits) totals.push((totals.at(-1) as number) + hit)
  const end = hits.length
  const onset = findOnset(totals, end)
  const first = hits.indexOf(1, onset)
  const at = first < 0 ? undefined : findChange(totals, first, end, -1)
  if (at === undefined) return onset
  const rate = countHits(totals, at, end) / (end - at)
  const before = listRates(totals, hits.indexOf(1, findOnset(totals, at)), at, (end - at) / QUIET_FACTOR)
  const oldRate = countHits(totals, first, at) / (at - first)
  const hasComeBack = listRates(totals, at, end, at - first).some((later) => later > oldRate / 2)
  return !hasComeBack && before.every((earlier) => earlier > 2 * rate) ? at : onset
}
