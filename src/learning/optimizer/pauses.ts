/**
 * Learns how pauses end. After each call there is a pause for its conversation and one for its shared opening. For each
 * class and each interval of idle time, a curve has the rate at which a series of pings ends, and the rate at which it
 * saves a hit. The two differ where a conversation goes on in another worker, or drops part of its history.
 */

import type { PauseCurve } from '../../core/protocol/manifest'
import { toTtlsMs } from '../cache/state'
import {
  countPings,
  findPauseCurve,
  getPingPeriodSeconds,
  listPingTargets,
  PAUSE_BOUNDS,
  PRIOR_CURVE,
  RATE_DECAY,
  type Stake,
} from '../planner/pings'
import { each, type Steps } from './calls'
import type { GetBenefit, NumberedClass } from './class-table'
import { createConversationFinder } from './conversations'
import { type CallPath, Pause, type Traffic, weighByAge } from './traffic'

const INTERVALS = PAUSE_BOUNDS.length - 1
/** A class's rates start from those of the broader class, which count as much as this many pauses of its own. */
const BROADER_WEIGHT = 10
/** The broadest classes start from their own previous interval, which counts as this many pauses. */
const PREVIOUS_WEIGHT = 3
/** The prior is only a guess. With more open pauses than this it is scaled down, to limit what a wrong guess costs. */
const GUESSED_PAUSES = 8
/** A narrower class with fewer pauses than this would only repeat the broader one in the manifest. */
const LEAST_PAUSES = 3
const MAX_CURVES = 200
/** Each worker has a series of its own for a prefix. Beyond this many, the oldest is taken never to end. */
const MAX_WORKERS = 64
/** Two times this close count as the same, because events round their idle times. */
const SAME_TIME_MS = 1000

/** The pauses of one class. */
class Tally {
  count = 0
  /** The pauses that have not ended, and are too young to have taught anything. */
  young = 0
  /** For each interval: how many pauses ran through it, and how many ends and saved hits fell in it. */
  readonly exposure = new Float64Array(INTERVALS)
  readonly ends = new Float64Array(INTERVALS)
  readonly hits = new Float64Array(INTERVALS)
  curve: PauseCurve | undefined

  constructor(readonly broader: Tally | undefined) {}
}

/** The share of a pause's tokens that the next call still begins with. */
function measureReuse({ nodeIds }: CallPath, pause: Pause, next: CallPath, tokens: number[]): number {
  let reused = 0
  for (let step = pause.firstStep; step <= pause.lastStep && nodeIds[step] === next.nodeIds[step]; step++)
    reused += tokens[nodeIds[step] as number] as number
  return Math.min(1, reused / pause.target.ownTokens)
}

/** When the process that made this call last used a prefix, going by what it knew then. */
function findOwnLastUse({ call, candidates }: CallPath, prefix: number): number {
  const idle = (call.spans.find((span) => span.prefix === prefix) ?? candidates.at(-1))?.idle ?? -1
  return idle < 0 ? -Infinity : call.at - idle * 1000
}

/** Gives each call that could be pinged its pauses, and finds how each ended. */
function* findPauses({ paths, tokens }: Traffic): Steps<void> {
  const running = new Map<string, [CallPath, Pause][]>()
  const findConversation = createConversationFinder()

  function resume(key: string, prefix: number, next: CallPath): [CallPath, Pause][] {
    const open = running.get(key) ?? []
    const [path, pause] = open.at(-1) ?? []
    if (path && pause?.nextUseMs === Infinity) {
      pause.nextUseMs = next.call.at - path.call.at
      // Turns that these events lack went to another worker, which kept the entry alive with no help from a ping.
      const skipsTurns = pause.target.kind === 'conversation' && next.traits.depth > path.traits.depth + 1
      pause.hitShare = skipsTurns ? 0 : measureReuse(path, pause, next, tokens)
    }
    // A series ends only when its own process sees the prefix again.
    // Other conversations may share the first message, so the end of the pause's own prompt is looked at too.
    const ended = open.findLastIndex(([{ call }, { target }]) =>
      [target.span.prefix, prefix].some((own) => Math.abs(call.at - findOwnLastUse(next, own)) <= SAME_TIME_MS),
    )
    for (const [{ call }, own] of ended < 0 ? [] : open.splice(ended, 1)) own.endsAfterMs = next.call.at - call.at
    running.set(key, open.slice(-MAX_WORKERS))
    return running.get(key) as [CallPath, Pause][]
  }

  yield* each(paths, (path) => {
    const { call, candidates, traits } = path
    const targets = listPingTargets(candidates, call.spans.at(-1)?.tokens ?? 0, call.trace.thread, traits.rules)
    const prefixes = call.spans.map(({ prefix }) => prefix)
    const conversation = findConversation({ prefixes, thread: call.trace.thread, depth: traits.depth })
    path.pauses = []
    for (const target of targets) {
      const prefix = target.kind === 'opening' ? target.span.prefix : call.trace.thread
      const open = resume(`${target.kind} ${target.kind === 'opening' ? prefix : conversation}`, prefix, path)
      if (call.trace.pings !== 'on') continue
      const pause = new Pause(path, target, (path.pauses[0]?.lastStep ?? -1) + 1)
      path.pauses.push(pause)
      open.push([path, pause])
    }
  })
}

function countPause(tally: Tally, pause: Pause, ageMs: number, ttlMs: number, weight: number) {
  const { nextUseMs, hitShare, endsAfterMs } = pause
  const lasted = Math.min(endsAfterMs, ageMs) / ttlMs
  tally.count++
  for (let at = 0; at < INTERVALS && lasted > (PAUSE_BOUNDS[at] as number); at++) {
    const [from, to] = [PAUSE_BOUNDS[at] as number, PAUSE_BOUNDS[at + 1] as number]
    const fallsHere = (ms: number) => ms / ttlMs > from && ms / ttlMs <= to
    tally.exposure[at] = (tally.exposure[at] as number) + weight * Math.min(1, (lasted - from) / (to - from))
    if (fallsHere(endsAfterMs)) tally.ends[at] = (tally.ends[at] as number) + weight
    if (fallsHere(nextUseMs)) tally.hits[at] = (tally.hits[at] as number) + weight * hitShare
  }
}

function fitCurve(tally: Tally): PauseCurve {
  const trust = Math.min(1, GUESSED_PAUSES / tally.young)
  const fit = (field: keyof PauseCurve) => {
    const rates: number[] = []
    for (let at = 0; at < INTERVALS; at++) {
      const broader = tally.broader?.curve?.[field][at]
      // The first interval is too narrow to say anything about the second.
      const prior =
        broader ?? (at < 2 ? trust * (PRIOR_CURVE[field][at] as number) : RATE_DECAY * (rates[at - 1] as number))
      const weight = broader === undefined ? PREVIOUS_WEIGHT : BROADER_WEIGHT
      const rate = ((tally[field][at] as number) + weight * prior) / ((tally.exposure[at] as number) + weight)
      rates.push(Math.round(rate * 1000) / 1000)
    }
    return rates
  }
  return { ends: fit('ends'), hits: fit('hits') }
}

/** Learns the curves for the manifest, and sets each pause's curve. Undefined where no call asks for pings. */
export function* learnPauses(traffic: Traffic, now: number): Steps<Record<string, PauseCurve> | undefined> {
  const { paths } = traffic
  if (!paths.some(({ call }) => call.trace.pings === 'on')) return undefined
  yield* findPauses(traffic)

  const tallies = new Map<string, Tally>()
  const openTally = (key: string, broader: Tally | undefined) => {
    if (!tallies.has(key)) tallies.set(key, new Tally(broader))
    return tallies.get(key) as Tally
  }
  yield* each(paths, ({ call, traits, pauses = [] }, index) => {
    const ttlMs = toTtlsMs(traits.rules)
    const ageMs = Math.max(0, now - call.at)
    const weight = weighByAge(paths.length - 1 - index, ageMs, ttlMs.long)
    for (const pause of pauses) {
      if (pause.endsAfterMs === Infinity && ageMs < 2 * ttlMs.short)
        openTally(pause.keys[0] as string, undefined).young++
      if (Math.min(pause.endsAfterMs, ageMs) <= (PAUSE_BOUNDS[0] as number) * ttlMs.short) continue
      let tally: Tally | undefined
      for (const key of pause.keys) {
        tally = openTally(key, tally)
        countPause(tally, pause, ageMs, ttlMs.short, weight)
      }
    }
  })

  // A map keeps the order of insertion, so each class is fitted after its broader one.
  const listed = [...tallies].filter(([, { broader, count }]) => !broader || count >= LEAST_PAUSES)
  yield* each(listed, ([, tally]) => {
    tally.curve = fitCurve(tally)
  })
  const largest = listed.sort(([, a], [, b]) => b.count - a.count).slice(0, MAX_CURVES)
  const curves = new Map(largest.map(([key, { curve }]) => [key, curve as PauseCurve]))
  yield* each(paths, ({ pauses = [] }) => {
    for (const pause of pauses) pause.curve = findPauseCurve(pause.keys, curves)
  })
  return Object.fromEntries(curves)
}

/** The pings that go out after a call before their series ends or gives up, or before now. */
export interface Series {
  /** In estimated tokens at the input price. */
  cost: number
  /** How much longer they make the entry live. */
  extraMs: number
}

export function simulateSeries(
  { call, traits: { rules }, classes }: CallPath,
  { curve, target, index, endsAfterMs }: Pause,
  stake: Stake,
  getBenefit: GetBenefit,
  now: number,
): Series {
  const periodMs = 1000 * getPingPeriodSeconds(stake.ttl, rules)
  const due = Math.floor(Math.max(0, Math.min(endsAfterMs, now - call.at)) / periodMs)
  const wanted = due > 0 ? countPings(curve, target, stake, rules, getBenefit(classes[index] as NumberedClass).long) : 0
  const count = Math.min(due, wanted)
  return { cost: count * target.pingCost, extraMs: count * periodMs }
}
