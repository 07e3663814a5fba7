import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { createEmptyManifestContent } from '../../../src/core/protocol/manifest'
import { createClassifier, SHAPE_LEVEL } from '../../../src/learning/planner/classes'
import { anthropic } from '../../../src/vendors/formats/anthropic'
import { assistant, claude, HOUR, LONG, MINUTE, SECOND, SHORT, text, times, user } from '../../tools/simulator/support'
import { createPlanner, filler, listMarkers, START } from './support'

const tool = (name) => ({ name, description: filler(600, name), input_schema: { type: 'object' } })
const ask = (question, fields = {}) =>
  claude({ system: filler(2000), messages: [user(filler(100, question))], ...fields })
const toManifest = (policy) => ({ ...createEmptyManifestContent('anthropic', 'claude'), policy })

describe('by example', () => {
  test('a first call gets short markers on its system prompt and its last message', () => {
    expect(listMarkers(createPlanner().plan(ask('a')))).toEqual(['2000 short fork', '2100 short write'])
  })

  test("marking starts at 80% of the vendor's minimum", () => {
    const planAlone = (tokens) => listMarkers(createPlanner().plan(claude({ messages: [user(filler(tokens))] })))
    expect(planAlone(819)).toEqual([])
    expect(planAlone(820)).toEqual(['820 short write'])
  })

  test('a head that comes back after the short TTL is written long', () => {
    const { send } = createPlanner()
    send(ask('a'))
    expect(listMarkers(send(ask('b'), 20 * MINUTE).plan)).toEqual(['2000 long long-write', '2100 short write'])
  })

  test('what a call in flight is writing is not written again', () => {
    const { send } = createPlanner()
    send(ask('a'))
    expect(send(ask('a'), 0).plan.markers).toEqual([])
    expect(listMarkers(send(ask('a'), SECOND).plan)).toContain('2100 short read')
  })

  test('tools are sorted once they have come in a second order', () => {
    const { send } = createPlanner()
    const sendTools = (names) => send(ask('a', { tools: names.map(tool) })).sent.tools.map(({ name }) => name)
    expect(sendTools(['c', 'a', 'b'])).toEqual(['c', 'a', 'b'])
    expect(sendTools(['b', 'c', 'a'])).toEqual(['a', 'b', 'c'])
  })

  test('a manifest can fall back on the usual rule, or suspend writes', () => {
    const { state, plan } = createPlanner()
    state.manifest = toManifest({ mode: 'usual' })
    expect(listMarkers(plan(ask('a')))).toEqual(['2000 short usual-rule', '2100 short usual-rule'])
    state.manifest = toManifest({ mode: 'learned', no_writes_until: START + 1 })
    expect(plan(ask('a'))).toMatchObject({ markers: [], backedOff: true })
  })

  test('SHAPE_LEVEL is the index of the shape key', () => {
    const plan = createPlanner().plan(ask('a'))
    expect(createClassifier(plan.candidates, plan)(0).keys[SHAPE_LEVEL]).toBe(`head new shape ${plan.shape}`)
  })
})

const call = fc.record({
  tools: fc.shuffledSubarray(['a', 'b', 'c'], { minLength: 2 }),
  lineBreak: fc.constantFrom('\n', '\n\n', '\r\n', ' '),
  stamp: fc.nat(5),
  turns: fc.nat(4),
  marked: fc.subarray([0, 1, 2, 4, 6]).map((at) => at.slice(0, 4)),
  longMarks: fc.nat(2),
  pause: fc.constantFrom(0, 10 * SECOND, 10 * SECOND, 20 * MINUTE, 2 * HOUR),
})
const CLASSES = ['head', 'first', 'history', 'newest'].flatMap((part) =>
  ['new', 'warm', 'cold'].map((state) => `${part} ${state}`),
)
const shift = fc.constantFrom(-2, 0, 2)
const scenario = fc.record({
  calls: fc.array(call, { minLength: 8, maxLength: 12 }),
  mode: fc.constantFrom('learned', 'learned', 'usual'),
  adjustments: fc.dictionary(fc.constantFrom(...CLASSES), fc.tuple(shift, shift)),
})

/** The caller's own markers are valid: four at most, with the long ones first. */
function buildRequest({ tools, lineBreak, stamp, turns, marked, longMarks }) {
  const block = (at, value) => text(value, !marked.includes(at) ? {} : marked.indexOf(at) < longMarks ? LONG : SHORT)
  const instructions = [filler(1100), filler(50), `Stamp ${stamp}`, filler(50)].join(lineBreak)
  return claude({
    tools: lineBreak === ' ' ? tools.map(tool) : [],
    system: [block(0, instructions)],
    messages: times(2 * turns + 1, (at) => (at % 2 ? assistant : user)([block(at + 1, filler(150, `turn ${at}`))])),
  })
}

/** Runs `check` on every call of random traffic under a random policy. Gives how often it met the case it is after. */
function countCases(check) {
  let cases = 0
  const property = fc.property(scenario, ({ calls, ...policy }) => {
    const planner = createPlanner()
    planner.state.manifest = toManifest(policy)
    for (const given of calls) if (check(planner, buildRequest(given), given.pause)) cases++
  })
  fc.assert(property, { seed: 13, numRuns: 30 })
  return cases
}

const readTtls = (request) => anthropic.read(request).blocks.flatMap(({ markers }) => markers ?? [])

function freezeDeep(value) {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(freezeDeep)
  return value
}

describe('for any traffic and policy', () => {
  test("markers never exceed the limit, counting the caller's", () => {
    const atTheLimit = countCases(({ send }, request, pause) => {
      const callers = readTtls(request).length
      const maxMarkers = 2 + (request.messages.length % 3)
      const { plan, sent } = send(request, pause, { maxMarkers })
      expect(readTtls(sent)).toHaveLength(callers + plan.markers.length)
      expect(readTtls(sent).length).toBeLessThanOrEqual(Math.max(callers, maxMarkers))
      return callers > 0 && plan.markers.length > 0 && readTtls(sent).length === maxMarkers
    })
    expect(atTheLimit).toBeGreaterThan(10)
  })

  test('TTLs never rise along a request', () => {
    const mixed = countCases(({ send }, request, pause) => {
      const { plan, sent } = send(request, pause)
      const ttls = readTtls(sent)
      expect(ttls.join()).not.toContain('short,long')
      return plan.markers.some(({ ttl }) => ttl === 'long') && ttls.includes('short')
    })
    expect(mixed).toBeGreaterThan(10)
  })

  test('planning changes neither its input nor what is remembered', () => {
    const withRecords = countCases(({ send, plan, memory, state }, request, pause) => {
      // Looking a prefix up does make it the last to be forgotten, so the order of the records is not compared.
      const readMemory = () =>
        structuredClone([new Map(memory.prefixes), new Map(memory.toolOrders), new Map(memory.heads.byShape)])
      const before = readMemory()
      freezeDeep(state.manifest)
      const prompt = freezeDeep(anthropic.read(freezeDeep(request)))
      const { records } = plan(request, { prompt })
      expect(readMemory()).toEqual(before)
      send(request, pause)
      return records.some(Boolean)
    })
    expect(withRecords).toBeGreaterThan(10)
  })

  test('cuts fall only at line ends, and keep the text', () => {
    const cut = countCases(({ send }, request, pause) => {
      const pieces = send(request, pause).sent.system.map((block) => block.text)
      expect(pieces.join('')).toBe(request.system[0].text)
      for (const piece of pieces.slice(0, -1)) expect(piece.at(-1)).toBe('\n')
      for (const piece of pieces) expect(piece.trim()).not.toBe('')
      return pieces.length > 1
    })
    expect(cut).toBeGreaterThan(10)
  })
})
