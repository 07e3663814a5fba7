import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { readCalls } from '../../../src/learning/optimizer/calls'
import { sampleInHindsight } from '../../../src/learning/optimizer/hindsight'
import { replay } from '../../../src/learning/optimizer/replay'
import { isRunDue } from '../../../src/learning/optimizer/schedule'
import { buildTraffic } from '../../../src/learning/optimizer/traffic'
import { getShortestCandidate } from '../../../src/learning/planner/candidates'
import { assistant, claude, HOUR, MINUTE, SECOND, times, user } from '../../tools/simulator/support'
import { createPlanner, filler, RULES } from '../planner/support'
import { finish, runOptimizer } from './support'

const toTraffic = (events, tokenScale = 1) =>
  finish(buildTraffic(finish(readCalls(events)), new Set(), getShortestCandidate(RULES.minTokens, tokenScale)))

/** One prompt of 2,000 tokens, sent once and again after each pause, and looked at once every TTL has run out. */
function repeatAfter(...pauses) {
  const { send, events, state } = createPlanner()
  for (const pause of [0, ...pauses]) send(claude({ messages: [user(filler(2000))] }), pause)
  return { traffic: toTraffic(events), now: state.now + 2 * HOUR }
}

describe('on traffic that is worked by hand', () => {
  /** What a write at each use would have saved per token, oldest use first. */
  function findBenefits({ traffic, now }, adjustments = new Map()) {
    const { short, long } = finish(sampleInHindsight(traffic, adjustments, now))
    const list = ({ length, sum, exposure }) => times(length, (at) => +(sum[at] / exposure[at]).toFixed(6)).reverse()
    return { short: list(short), long: list(long) }
  }

  test('a short write saves the next use a write at 1.25, less its read at 0.1', () => {
    expect(findBenefits(repeatAfter(MINUTE, MINUTE))).toEqual({ short: [1.15, 1.15, 0], long: [0, 0, 0] })
  })

  test('it saves only 1 − 0.1 where the next use would pay the plain price', () => {
    const neverWriteAgain = new Map([['first warm', [-9, -9]]])
    expect(findBenefits(repeatAfter(MINUTE), neverWriteAgain).short).toEqual([0.9, 0])
  })

  test('across a pause only a long write saves, here the long write at 2 that the next use would make', () => {
    expect(findBenefits(repeatAfter(20 * MINUTE))).toEqual({ short: [0, 0], long: [1.9, 0] })
  })

  test('nothing saves across a pause that outlasts the long TTL', () => {
    expect(findBenefits(repeatAfter(2 * HOUR))).toEqual({ short: [0, 0], long: [0, 0] })
  })

  test('a replay bills a write, a read, and a new write after the pause', () => {
    const { traffic, now } = repeatAfter(MINUTE, 20 * MINUTE)
    const listCosts = (policy) => {
      const costs = []
      finish(replay(traffic, policy, now, ({ cost }) => costs.push(cost)))
      return costs
    }
    expect(listCosts('usual')).toEqual([2500, 200, 2500])
    expect(listCosts(new Map([['first new', [0, 9]]]))).toEqual([4000, 200, 200])
  })

  test('a long write that a pause has repaid keeps its worth for a head, and not for a conversation', () => {
    const replayTwoUses = (request, longClass) => {
      const { send, events, state } = createPlanner()
      for (const pause of [0, 20 * MINUTE]) send(request, pause)
      return finish(replay(toTraffic(events), new Map([[longClass, [0, 9]]]), state.now))
    }
    // A write at 2 and a read at 0.1 are 1.05 a use. The head gets its long premium of 0.75 back.
    expect(replayTwoUses(claude({ messages: [user(filler(2000))] }), 'first new')).toBeCloseTo(1.05, 2)
    expect(replayTwoUses(claude({ system: filler(2000), messages: [user('?')] }), 'head new')).toBeCloseTo(0.675, 2)
  })
})

const call = fc.record({
  head: fc.nat(3),
  chat: fc.nat(20),
  pause: fc.constantFrom(SECOND, MINUTE, MINUTE, 20 * MINUTE, 2 * HOUR),
})
const anyTraffic = fc.array(call, { minLength: 5, maxLength: 30, size: 'max' })
const SEEDED = { seed: 13, numRuns: 30 }

function record(calls) {
  const { send, events, state } = createPlanner()
  const turns = new Map()
  for (const { head, chat, pause } of calls) {
    const name = `chat ${head} ${chat % (1 + 6 * head)}`
    turns.set(name, (turns.get(name) ?? -1) + 1)
    const messages = times(2 * turns.get(name) + 1, (at) => (at % 2 ? assistant : user)(filler(300, `${name} ${at}`)))
    send(claude({ system: filler(1500, `head ${head}`), messages }), pause)
  }
  return { events, now: state.now + MINUTE }
}

describe('for any traffic', () => {
  test('the same events give the same manifest, whatever ran in between', () => {
    const property = fc.property(anyTraffic, (calls) => {
      const { events, now } = record(calls)
      const first = runOptimizer(events, now)
      runOptimizer(events.slice(2), now + HOUR, first.manifest)
      expect(JSON.stringify(runOptimizer(events, now).manifest)).toBe(JSON.stringify(first.manifest))
    })
    fc.assert(property, { ...SEEDED, numRuns: 10 })
  })

  test('a published policy never replays more than 0.2% worse than the usual rule', () => {
    const decisions = new Set()
    const property = fc.property(anyTraffic, anyTraffic, (earlier, calls) => {
      const before = record(earlier)
      const { events, now } = record(calls)
      const { manifest, outcome } = runOptimizer(events, now, runOptimizer(before.events, before.now).manifest)
      const { mode, adjustments, token_scale } = manifest.policy
      const replayUnder = (policy) => finish(replay(toTraffic(events, token_scale), policy, now))
      const published = replayUnder(mode === 'usual' ? 'usual' : new Map(Object.entries(adjustments)))
      expect(published).toBeLessThanOrEqual(replayUnder('usual') * 1.002)
      decisions.add(outcome.decision)
    })
    fc.assert(property, SEEDED)
    expect(decisions).toEqual(new Set(['adopted', 'kept', 'usual']))
  })
})

test.each([
  [0, 0, 24 * HOUR, false],
  [1, 0, 0, true],
  [100, 1000, 15 * SECOND, true],
  [99, 1000, 4 * MINUTE, false],
  [25, 1000, 5 * MINUTE, true],
  [24, 1000, 5 * HOUR, false],
  [1, 1000, 6 * HOUR, true],
])('with %i new events on a window of %i, after %i ms, a run is due: %s', (newEvents, windowEvents, elapsedMs, due) => {
  expect(isRunDue({ newEvents, windowEvents, elapsedMs })).toBe(due)
})
