import { describe, expect, test } from 'vitest'
import { lab, listTexts } from '../../learning/optimizer/learning/support'
import { ADMIN_KEY, serve } from '../../server/support'
import { respond } from '../../support/vendor/simulator'
import { HOUR, SECOND, times, user, words } from '../../tools/simulator/support'
import { START } from '../client/support'

const DAY = 24 * HOUR
const template = (name, input) => `${words(1500, name)}\n\n${words(200, `input ${input}`)}`

const VENDORS = [
  {
    format: 'anthropic',
    turns: 'messages',
    open: (text) => ({ model: 'claude-sonnet-5-5', max_tokens: 9, messages: [user(text)] }),
    reply: ({ content }) => [{ role: 'assistant', content }],
    instruct: (request, system) => ({ ...request, system }),
  },
  {
    format: 'openai-responses',
    turns: 'input',
    open: (text) => ({ model: 'gpt-6.2-sol', store: false, input: [user(text)] }),
    reply: ({ output }) => output,
    instruct: (request, content) => ({ ...request, input: [{ role: 'developer', content }, ...request.input] }),
  },
]

/** An application that sends thoughts back. Each exchange says how often it was sent, and whether it went out cut. */
function application({ format, turns, open, reply }, options = {}) {
  const setup = lab(options)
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
  /** Conversations of two turns, whose second has the first answer as plain text. */
  async function discard(count, through = setup.g) {
    for (let at = 0; at < count; at++) {
      const opening = (await begin('extract', through)).next[turns][0]
      await send({ ...open(''), [turns]: [opening, { role: 'assistant', content: 'Done.' }, user('Why?')] }, through)
    }
  }
  return { ...setup, send, begin, beginMany, discard, spawnElsewhere: spawn }
}

const whole = (isCut) => ({ isCut, tries: 1, isDropped: false })

describe.each(VENDORS)('$format', (vendor) => {
  test("'safe' never cuts a site that is merely quiet, so a follow-up can go to a new machine", async () => {
    const app = application(vendor)
    const exchanges = await app.beginMany(60)
    expect(exchanges.filter(({ isCut }) => isCut)).toEqual([])
    expect(await app.send(exchanges.at(-1).next, app.spawnElsewhere({ enabled: false }))).toMatchObject(whole(false))
    expect(await app.begin('extract', app.g, { singleTurn: true })).toMatchObject(whole(true))
  })

  test("'safe' cuts a site whose follow-ups leave the thought out, and no other site", async () => {
    const app = application(vendor)
    await app.discard(4)
    expect((await app.beginMany(30)).some(({ isCut }) => isCut)).toBe(false)
    await app.discard(20)
    expect((await app.begin()).isCut).toBe(true)
    expect((await app.beginMany(6, 'grade')).some(({ isCut }) => isCut)).toBe(false)
    await app.wait(16 * DAY)
    expect((await app.begin()).isCut).toBe(false)
  })

  test('examples that are written as turns prove nothing', async () => {
    const app = application(vendor)
    for (let at = 0; at < 40; at++) {
      const turns = [user(template('extract', at)), { role: 'assistant', content: 'An example.' }, user('Now this.')]
      expect((await app.send({ ...vendor.open(''), [vendor.turns]: turns })).isCut).toBe(false)
    }
  })

  test('requests with tools need more follow-ups of plain text, since a tool loop may still send thoughts', async () => {
    const app = application(vendor)
    await app.discard(25)
    const tool = vendor.format === 'anthropic' ? { input_schema: { type: 'object' } } : { type: 'function' }
    const cuts = []
    for (let at = 0; at < 45; at++) {
      const first = { ...vendor.open(template('extract', `tool ${at}`)), tools: [{ name: 'look', ...tool }] }
      cuts.push((await app.send(first)).isCut)
      const turns = [...first[vendor.turns], { role: 'assistant', content: 'Done.' }, user('Why?')]
      await app.send({ ...first, [vendor.turns]: turns })
    }
    expect(cuts.indexOf(true)).toBeGreaterThanOrEqual(20)
  })

  test('a thought that comes back keeps its form, and takes the proof away for a month', async () => {
    const app = application(vendor)
    const uncut = await app.begin()
    await app.discard(25)
    expect(await app.send((await app.begin()).next)).toMatchObject(whole(true))
    expect(await app.send(uncut.next)).toMatchObject(whole(false))
    expect((await app.begin()).isCut).toBe(false)
    await app.wait(9 * DAY)
    const restarted = app.spawn()
    await restarted.ready()
    await app.discard(25, restarted)
    expect((await app.begin('extract', restarted)).isCut).toBe(false)
    await app.wait(23 * DAY)
    await app.discard(25)
    expect((await app.begin()).isCut).toBe(true)
  })

  test('a thought that comes back in spite of singleTurn keeps its form', async () => {
    const app = application(vendor)
    const { next } = (await app.beginMany(3, 'extract', app.g, { singleTurn: true })).at(-1)
    expect(await app.send(next)).toMatchObject(whole(true))
  })

  test.each([
    ['a side call under other instructions', (next) => vendor.instruct(next, 'Give this chat a title.')],
    ['an edit of the history', (next) => ({ ...next, [vendor.turns]: next[vendor.turns].with(0, user('Hi')) })],
  ])('%s does not cost a conversation its form', async (_, change) => {
    const app = application(vendor, { rewrite: 'always', retryUnedited: false })
    const { next } = (await app.beginMany(3)).at(-1)
    await app.send(change(next)).catch(() => {})
    expect(await app.send(next)).toMatchObject(whole(true))
    await app.g.close()
    const restarted = app.spawn()
    expect(await app.send(next, restarted)).toMatchObject(whole(true))
    expect((await app.beginMany(3, 'extract', restarted)).at(-1).isCut).toBe(true)
  })

  test.each(['never', 'safe'])(
    "a conversation from before a deploy from '%s' to 'always' stays whole",
    async (rewrite) => {
      const app = application(vendor, { rewrite })
      const second = await app.send((await app.begin()).next)
      await app.g.close()
      const bold = app.spawn({ rewrite: 'always' })
      expect((await app.beginMany(5, 'extract', bold)).at(-1).isCut).toBe(true)
      expect(await app.send(second.next, bold)).toMatchObject(whole(false))
    },
  )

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
      if (rewrite === 'safe') await app.discard(10)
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

  test.each([{ mode: 'observe', rewrite: 'always' }, { rewrite: 'never' }, {}])(
    'after %j, a fleet rewrites nothing until the conversations from before are over',
    async (before) => {
      let now = () => START
      const server = await serve({ now: () => now() })
      const app = application(vendor, { baseUrl: server.url, apiKey: ADMIN_KEY, ...before })
      now = () => app.clock.now
      const { next } = await app.send((await app.beginMany(12)).at(-1).next)
      await app.g.flush()
      const { provider, model } = app.events.at(-1)
      await expect.poll(() => app.g.optimization.trigger(provider, model)).toMatchObject({ pending_events: 0 })
      const other = app.spawnElsewhere({ mode: 'optimize', rewrite: 'always' })
      await other.ready()
      expect([await app.send(next, other), await app.begin('extract', other)]).toMatchObject([
        whole(false),
        whole(false),
      ])
      app.clock.now += 2 * HOUR
      expect(await app.begin('extract', other)).toMatchObject(whole(true))
    },
  )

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

  test('a refusal that may be the fault of a rewrite is told, with its cure', async () => {
    const app = application(claude, { rewrite: 'always' })
    const { next } = (await app.beginMany(3)).at(-1)
    const warnings = []
    const logger = { warn: (message) => warnings.push(message) }
    await expect(app.send(next, app.spawnElsewhere({ logger }))).rejects.toThrow('different conversation')
    expect(warnings.splice(0)).toEqual([expect.stringContaining('Give all workers one bufferPath')])
    await app.g.close()
    const offAtSite = { enabled: false, rewrite: 'safe', sites: { 'feature=chat': { rewrite: 'always' } } }
    for (const options of [{ mode: 'observe' }, { enabled: false }, offAtSite]) {
      await expect(app.send(next, app.spawn({ ...options, logger }))).rejects.toThrow('different conversation')
      expect(warnings.splice(0)).toEqual([expect.stringContaining("Run Garner with rewrite: 'safe' until")])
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

test('Claude behind a router is not cut by default, since its thoughts can come back in Chat Completions', async () => {
  const request = (at) => ({ model: 'anthropic/claude-sonnet-5.5', messages: [user(template('extract', at))] })
  const answer = { choices: [], usage: { prompt_tokens: 2000, completion_tokens: 1 } }
  const { g } = lab()
  for (let at = 0; at < 5; at++) await g.call(request(at), () => answer)
  const isCut = (options) => g.explain(request(9), options).spans.some(({ cut }) => cut)
  expect([isCut({}), isCut({ singleTurn: true })]).toEqual([false, true])
})

test("Chat Completions is cut from the third call on OpenAI's models", async () => {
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
