import { createHash } from 'node:crypto'
import { expect } from 'vitest'
import { START } from '../../sdk/client/support'
import { claude, gpt, SECOND, times, user } from '../../tools/simulator/support'
import { IN_MEMORY, lab, total } from '../optimizer/learning/support'

/** One model for each way of caching: markers, breakpoints and automatic. */
export const MODELS = ['claude-sonnet-4-6', 'gpt-6-sol', 'gpt-5.4']
export const [CLAUDE, GPT, AUTOMATIC] = MODELS

const digest = (seed) => createHash('sha256').update(String(seed)).digest('hex')

const proseBySeed = new Map()

/** Text of this many tokens that repeats nowhere else. Tests ask for the same texts again and again, so they are kept. */
export function prose(tokens, seed) {
  const key = `${tokens} ${seed}`
  if (!proseBySeed.has(key)) {
    const digests = times(Math.ceil(tokens / 16), (at) => digest(`${seed} ${at}`)).join('')
    const letters = digests.replace(/\d/g, (digit) => ' stuv wxyz'[digit])
    proseBySeed.set(key, `${letters.slice(0, 4 * tokens - 1)}.`)
  }
  return proseBySeed.get(key)
}
export const paragraphs = (count, seed, tokens = 250) =>
  times(count, (at) => prose(tokens, `${seed} ${at}`)).join('\n\n')
export const clock = (call) => `The time is ${new Date(START + call * 10_007).toISOString()}.`
export const uuid = (call) => digest(call).replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5')
export const question = (call) => user(prose(30, `question ${call}`))

/** `system` is a text or a list of texts, and `tools` is a list of descriptions by name. */
export function request(model, { system = undefined, messages, tools = undefined, ...fields }) {
  const content = Array.isArray(system) ? system.map((text) => (text.type ? text : { type: 'text', text })) : system
  const schema = { type: 'object', properties: {} }
  const listed = (make) => tools && { tools: tools.map(([name, description]) => make({ name, description })) }
  if (model.startsWith('claude')) {
    const described = listed((tool) => ({ ...tool, input_schema: schema }))
    return claude({ model, ...described, ...(system && { system: content }), messages, ...fields })
  }
  const described = listed((tool) => ({ type: 'function', function: { ...tool, parameters: schema } }))
  return gpt({
    model,
    ...described,
    messages: system ? [{ role: 'system', content }, ...messages] : messages,
    ...fields,
  })
}

const inputBill = (calls) =>
  total(
    calls.flatMap(({ cost }) => cost ?? []),
    'input',
  )
export const listCodes = (findings) => findings.map(({ code }) => code)

/** A lab that can say what the optimizer makes of its traffic. Its SQLite is in memory unless workers must share it. */
export function clinic(options = {}, vendorOptions = {}, sharesFile = false) {
  const world = lab(sharesFile ? options : { ...IN_MEMORY, ...options }, vendorOptions)
  const { g, events } = world
  async function examine() {
    await g.flush()
    await g.optimization.trigger(events.at(-1).provider, events.at(-1).model)
    return { ...(await g.telemetry.getFindings()), ...(await g.telemetry.getCallSites()) }
  }
  const newProcessEachCall = {
    async call(params, callback) {
      const worker = world.spawn()
      await worker.ready()
      await worker.call(params, callback)
      await worker.close()
    },
  }
  return { ...world, examine, newProcessEachCall }
}

/** Sends `count` calls to a new clinic. `pause` is milliseconds, or gives them for each call. */
export async function observe(count, make, given = undefined) {
  const { pause = 10 * SECOND, through = ({ g }) => g, options, vendor, sharesFile } = given ?? {}
  const world = clinic(options, vendor, sharesFile)
  const sender = through(world)
  const calls = []
  for (let call = 0; call < count; call++)
    calls.push(await world.send(make(call), typeof pause === 'number' ? pause : pause(call), sender))
  return { ...world, ...(await world.examine()), calls, bill: inputBill(calls) }
}

/** The one finding, which must be a warning at the only call site, with advice. */
export function expectWarning({ findings, sites }, code, place, advice) {
  expect(findings).toMatchObject([{ code, place, severity: 'warning', advice: expect.stringMatching(advice) }])
  expect(sites).toMatchObject([{ site: findings[0].site }])
  return findings[0]
}

/** Holds a finding's price against what the simulator billed with the fault and without it. */
export function expectPrice({ observed_usd }, faulty, fixed, [least, most] = [0.8, 1.2]) {
  expect(observed_usd / (faulty.bill - fixed.bill)).toBeGreaterThan(least)
  expect(observed_usd / (faulty.bill - fixed.bill)).toBeLessThan(most)
}

/** The options that a user gets by pasting the finding's line. */
export const paste = ({ advice }) => JSON.parse(`{ ${/"sites": \{.*\} \}/.exec(advice)[0]} }`)
