import { describe, expect, test } from 'vitest'
import { START } from '../client/support'
import { lab, listTexts } from '../optimizer/learning/support'
import { ADMIN_KEY, serve } from '../server/support'
import { HOUR, MINUTE, SECOND, times, user, words } from '../simulator/support'
import { respond } from '../vendor/simulator'

const DAY = 24 * HOUR
const template = (name, input) => `${words(1500, name)}\n\n${words(200, `input ${input}`)}`

const VENDORS = [
  {
    format: 'anthropic',
    turns: 'messages',
    open: (text) => ({ model: 'claude-sonnet-5-5', max_tokens: 9, messages: [user(text)] }),
    reply: ({ content }) => [{ role: 'assistant', content }],
  },
  {
    format: 'openai-responses',
    turns: 'input',
    open: (text) => ({ model: 'gpt-6.2-sol', store: false, input: [user(text)] }),
    reply: ({ output }) => output,
  },
]

/** An application that sends thoughts back. Each exchange says how often it was sent, and whether it went out cut. */
function application({ format, turns, open, reply }, options = {}) {
  const setup = lab(options)
  const warnings = []
  const spawn = (own = {}) => lab({ ...options, now: () => setup.clock.now, ...own }).g
  async function send(params, through = setup.g, callOptions = undefined) {
    const exchange = { tries: 0, isCut: false, isDropped: false }
    const vendor = (sent) => {
      exchange.tries++
      exchange.isCut = listTexts(sent[turns][0].content).length > 1
      const answer = respond(format, sent, setup.vendor.simulator.bill(format, sent, setup.clock.now), {
        id: String(setup.clock.now),
      })
      exchange.isDropped = answer.input_transformations?.length > 0
      return answer
    }
    await setup.wait(20 * SECOND)
    const { response } = await through.call(params, vendor, callOptions)
    return { ...exchange, next: { ...params, [turns]: [...params[turns], ...reply(response), user('Why?')] } }
  }
  let inputs = 0
  const begin = (name = 'extract', ...rest) => send(open(template(name, inputs++)), ...rest)
  async function beginMany(count, ...rest) {
    const exchanges = []
    for (let at = 0; at < count; at++) exchanges.push(await begin(...rest))
    return exchanges
  }
  return { ...setup, warnings, send, begin, beginMany, spawnElsewhere: spawn }
}

const whole = (isCut) => ({ isCut, tries: 1, isDropped: false })

describe.each(VENDORS)('$format', (vendor) => {
  test("'safe' cuts a site once it has shown that no thought comes back, and no other site", async () => {
    const app = application(vendor)
    const exchanges = await app.beginMany(45)
    expect(exchanges.findIndex(({ isCut }) => isCut)).toBeGreaterThanOrEqual(30)
    expect(exchanges.at(-1).isCut).toBe(true)
    expect((await app.beginMany(6, 'grade')).some(({ isCut }) => isCut)).toBe(false)
    await app.wait(16 * DAY)
    expect((await app.begin()).isCut).toBe(false)
  })

  test('a thought that comes back keeps its form, and stops the cutting of new conversations for a week', async () => {
    const app = application(vendor)
    const exchanges = await app.beginMany(45)
    expect(await app.send(exchanges.at(-1).next)).toMatchObject(whole(true))
    expect(await app.send(exchanges[0].next)).toMatchObject(whole(false))
    expect((await app.begin()).isCut).toBe(false)
    await app.wait(5 * MINUTE)
    const restarted = app.spawn()
    await restarted.ready()
    expect((await app.beginMany(40, 'extract', restarted)).some(({ isCut }) => isCut)).toBe(false)
    await app.wait(9 * DAY)
    expect((await app.beginMany(50)).at(-1).isCut).toBe(true)
  })

  test.each(['always', 'safe', 'never'])(
    "conversations keep their forms through a restart and an expired cache, into rewrite: '%s'",
    async (rewrite) => {
      const app = application(vendor, { rewrite: 'always' })
      const exchanges = await app.beginMany(5)
      expect(exchanges.map(({ isCut }) => isCut)).toEqual([false, false, true, true, true])
      await app.g.close()
      await app.wait(2 * DAY)
      const restarted = app.spawn()
      for (const { next, isCut } of exchanges) {
        const second = await app.send(next, restarted, { rewrite })
        expect([second, await app.send(second.next, restarted, { rewrite })]).toMatchObject([
          whole(isCut),
          whole(isCut),
        ])
      }
    },
  )

  test.each(['always', 'safe'])(
    "after observing, rewrite: '%s' cuts at once, and earlier conversations keep the caller's form",
    async (rewrite) => {
      const app = application(vendor, { mode: 'observe', rewrite })
      const exchanges = await app.beginMany(40)
      expect(exchanges.filter(({ isCut }) => isCut)).toEqual([])
      expect(app.g.explain(vendor.open(template('extract', 'new'))).spans.some(({ cut }) => cut)).toBe(true)
      const earlier = rewrite === 'always' ? [await app.send(exchanges.at(-2).next)] : []
      await app.g.close()
      const optimizing = app.spawn({ mode: 'optimize' })
      await optimizing.ready()
      expect(await app.begin('extract', optimizing)).toMatchObject(whole(true))
      for (const { next } of [exchanges.at(-1), ...earlier])
        expect(await app.send(next, optimizing)).toMatchObject(whole(false))
    },
  )

  test('after observing, a fleet rewrites nothing until the conversations from before are over', async () => {
    let now = () => START
    const server = await serve({ now: () => now() })
    const app = application(vendor, { baseUrl: server.url, apiKey: ADMIN_KEY, mode: 'observe', rewrite: 'always' })
    now = () => app.clock.now
    const { next } = await app.send((await app.beginMany(12)).at(-1).next)
    await app.g.flush()
    const { provider, model } = app.events.at(-1)
    await expect.poll(() => app.g.optimization.trigger(provider, model)).toMatchObject({ pending_events: 0 })
    const other = app.spawnElsewhere({ mode: 'optimize' })
    await other.ready()
    expect([await app.send(next, other), await app.begin('extract', other)]).toMatchObject([whole(false), whole(false)])
    app.clock.now += 2 * HOUR
    expect(await app.begin('extract', other)).toMatchObject(whole(true))
  })

  test('a worker on the same file knows a form before any flush', async () => {
    const app = application(vendor, { rewrite: 'always' })
    const { next } = (await app.beginMany(3)).at(-1)
    await new Promise(setImmediate)
    const { request } = app.spawn().explain(next)
    expect(listTexts(request[vendor.turns][0].content)).toHaveLength(2)
  })

  test('another machine sends the form that it would give a new conversation', async () => {
    const app = application(vendor, { rewrite: 'always' })
    const other = app.spawnElsewhere()
    await app.beginMany(3, 'extract', other)
    expect(await app.send((await app.beginMany(3)).at(-1).next, other)).toMatchObject(whole(true))
  })
})

describe('where the guess is wrong', () => {
  const [claude, gpt] = VENDORS

  test('Claude gets the other form, which is then remembered', async () => {
    const app = application(claude, { rewrite: 'always' })
    const [first, , third] = await app.beginMany(3)
    const [cutting, unsure] = times(2, () => app.spawnElsewhere())
    await app.beginMany(3, 'extract', cutting)
    await app.begin('extract', unsure)
    for (const [{ next, isCut }, worker] of [
      [first, cutting],
      [third, unsure],
    ]) {
      const second = await app.send(next, worker)
      expect([second, await app.send(second.next, worker)]).toMatchObject([{ tries: 2, isCut }, whole(isCut)])
    }
  })

  test("a conversation that the caller broke ends with the caller's own request and its error", async () => {
    const app = application(claude, { rewrite: 'always' })
    const { next } = (await app.beginMany(3)).at(-1)
    const edited = { ...next, system: 'New instructions.' }
    const sent = []
    const vendor = (request) => sent.push(request) && app.vendor.simulator.bill('anthropic', request, app.clock.now)
    await expect(app.g.call(edited, vendor)).rejects.toThrow('different conversation')
    expect(sent.length).toBeLessThanOrEqual(3)
    expect(sent.at(-1)).toBe(edited)
    expect(await app.g.telemetry.getSummary(1)).toMatchObject({ calls: 4, failed_calls: 1 })
  })

  test("OpenAI's report of a dropped thought stops rewrites at that site, even under 'always'", async () => {
    const app = application(gpt, { rewrite: 'always' })
    const warnings = []
    const other = app.spawnElsewhere({ logger: { warn: (message) => warnings.push(message) } })
    await app.beginMany(3, 'extract', other)
    expect(await app.send((await app.begin()).next, other)).toMatchObject({ isCut: true, isDropped: true })
    expect((await app.begin('extract', other)).isCut).toBe(false)
    expect((await app.beginMany(3, 'grade', other)).at(-1).isCut).toBe(true)
    expect(warnings).toEqual([expect.stringContaining('dropped a thought')])
  })

  test('a refused marker is retried in the form that the conversation began with', async () => {
    const app = application(claude, { rewrite: 'always' })
    const { next } = (await app.beginMany(3)).at(-1)
    const vendor = (request) => {
      if (JSON.stringify(request).includes('cache_control')) throw { status: 400, message: 'cache_control' }
      return app.vendor.simulator.bill('anthropic', request, app.clock.now)
    }
    await expect(app.g.call(next, vendor)).resolves.toBeDefined()
    expect(await app.send(next)).toMatchObject(whole(true))
  })
})

test('Chat Completions is cut from the third call, on any model', async () => {
  const { repeat } = lab()
  const calls = await repeat(3, (at) => ({ model: 'gpt-6.2-sol', messages: [user(template('extract', at))] }))
  expect(listTexts(calls[2].sent.messages[0].content)).toHaveLength(2)
})

describe.each([
  ['a single newline', `${words(1500)}\n`],
  ['a heading after the last blank line', `${words(1500)}\n\nThe document:\r\n`],
  ['thousands of lines', times(4000, (at) => `Rule ${at}.\n`).join('')],
])('an input that follows %s', (_, instructions) => {
  const request = (at) => ({
    model: 'claude-sonnet-4-6',
    max_tokens: 9,
    messages: [user(instructions + times(at % 7 === 0 ? 900 : 60, (line) => `Input ${at}, line ${line}.\n`).join(''))],
  })
  const endsOf = ({ sent }) =>
    listTexts(sent.messages[0].content).map((_, at, texts) => texts.slice(0, at + 1).join('').length)

  test('is cut off exactly there', async () => {
    const last = (await lab().repeat(10, request)).at(-1)
    expect(endsOf(last)).toEqual([instructions.length, request(9).messages[0].content.length])
    expect(last.read).toBeGreaterThan(instructions.length / 4 - 5)
  })

  test('is found by processes that each make one call', async () => {
    const { send, spawn } = lab()
    const calls = []
    for (let at = 0; at < 25; at++) {
      const g = spawn()
      await g.ready()
      calls.push(await send(request(at), 30 * SECOND, g))
      await g.close()
    }
    expect(endsOf(calls.at(-1))).toContain(instructions.length)
    expect(calls.at(-1).read).toBeGreaterThan(instructions.length / 4 - 5)
  })
})
