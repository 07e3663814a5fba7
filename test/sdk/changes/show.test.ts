import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { ADMIN_KEY, serve } from '../../server/support'
import { respond, VendorSimulator } from '../../support/vendor/simulator'
import { CLAUDE, CONTROL, home, inHome, isolate, pass, worker } from '../../tools/cli/support'
import { claude, SECOND, user, words } from '../../tools/simulator/support'
import { workIn } from './support'

isolate()

const POLICY = `${words(1500)}\n\n${words(1500, 'b')}`
const SOURCE = { file: 'desk.py', line: 2 }
const DESK = 'system = f"""You are the desk of the Zanzibar shop.\nThe current time is {now}.\n\n{POLICY}"""'
const clock = (at) => `The current time is 09:14:${10 + at}.`
const desk = (line, at, end = '') =>
  claude({
    system: `You are the desk of the Zanzibar shop.\n${line}\n\n${POLICY}${end}`,
    messages: [user(`Question ${at}`)],
  })
const timed = (at) => desk(clock(at), at)

async function run(build, options = {}, callOptions = {}, files = { 'desk.py': DESK }) {
  workIn(files)
  const { g, events, warnings } = worker({ bufferPath: inHome('g.db'), showChanges: true, ...options })
  const vendor = new VendorSimulator()
  for (let at = 0; at < 30; at++) {
    const answer = (params) => respond('anthropic', params, vendor.bill('anthropic', params, Date.now()))
    await g.call(build(at), answer, callOptions)
    pass(20 * SECOND)
  }
  await g.flush()
  const hasLearned = async () => (await g.optimization.trigger('anthropic', CLAUDE)).status === 'completed'
  await vi.waitUntil(hasLearned, { timeout: 30_000 })
  const { findings } = await g.telemetry.getFindings()
  return { g, events, warnings, findings, changing: findings.find(({ code }) => code === 'CHANGING_PREFIX') }
}

describe('a finding shows the latest change and its source', () => {
  const shown = { was: clock(28), now: clock(29), source: SOURCE }

  test.each([
    ['with tags', { tags: { feature: 'desk' } }, {}],
    ['without tags', {}, {}],
    ['in observe mode', {}, { mode: 'observe' }],
  ])('%s', async (_, callOptions, options) => {
    expect((await run(timed, options, callOptions)).changing).toMatchObject(shown)
  })

  test('where the change opens the prompt, so that each call looks like a new site', async () => {
    const name = (at) => `Ticket ${String.fromCharCode(97 + (at % 26), 97 + (at % 7))}`
    const { changing } = await run((at) => claude({ system: `${name(at)}\n\n${POLICY}`, messages: [user('Hi')] }))
    expect(changing).toMatchObject({ was: name(28), now: name(29), source: null })
  })

  test('in a first message', async () => {
    const { changing } = await run((at) => claude({ messages: [user(timed(at).system)] }), {}, { tags: { a: 'b' } })
    expect(changing).toMatchObject(shown)
  })

  test('past a line that only takes turns between tenants', async () => {
    const build = (at) => desk(`Shop ${at % 2 ? 'north' : 'south'}.\n\n${clock(at)}`, at)
    expect((await run(build, {}, { tags: { a: 'b' } })).changing).toMatchObject({ was: clock(28), now: clock(29) })
  })

  test('and not a harmless change at the end', async () => {
    const build = (at) => desk(clock(Math.floor(at / 3)), at, `\n\nTicket ${at}.\nThanks.`)
    expect((await run(build)).changing).toMatchObject({ was: clock(8), now: clock(9) })
  })

  test('with the name of a tool', async () => {
    const tool = (name, description) => ({ name, description, input_schema: { type: 'object' } })
    const build = (at) => ({
      ...desk('Hello.', at),
      tools: [tool('refund', 'Refunds.'), tool('stock', `Looks up the stock.\nIt was counted at 09:${10 + at}.`)],
    })
    const files = {
      'tools.ts': `const stock = {\n  description: 'Looks up the stock.\\nIt was counted at ' + now + '.',\n}`,
    }
    const { changing } = await run(build, {}, {}, files)
    expect(changing).toMatchObject({ tool: 'stock', now: expect.stringContaining('counted at 09:39') })
    expect(changing.source).toEqual({ file: 'tools.ts', line: 2 })
  })

  test('cut to a readable length, with no control character', async () => {
    const { changing } = await run((at) =>
      desk(`${'long '.repeat(500)}at ${at}\u001b[2J\u202e ${'tail '.repeat(500)}`, at),
    )
    expect(changing.now).toMatch(/^….*long at 29\\u001b\[2J\\u202e tail.*…$/)
    expect(changing.now.length).toBeLessThan(110)
    expect(changing.was + changing.now).not.toMatch(CONTROL)
  })
})

describe('no text is kept', () => {
  test.each([
    ['by default', { showChanges: undefined }, {}],
    ['of a sensitive call', { hashSecret: 'secret' }, { privacy: 'sensitive', tags: { a: 'b' } }],
  ])('%s', async (_, options, callOptions) => {
    const { changing, warnings } = await run(timed, options, callOptions)
    expect(changing.place).toContain('system')
    expect(JSON.stringify([changing, warnings])).not.toMatch(/current time|desk\.py/)
  })

  test('in the file, or in events', async () => {
    const { g, changing, events } = await run(timed)
    expect(changing.source).toEqual(SOURCE)
    await g.flush()
    const files = readdirSync(home.folder).filter((name) => name.startsWith('g.db'))
    const stored = files.map((name) => readFileSync(join(home.folder, name), 'latin1')).join()
    expect(stored).toContain('CHANGING_PREFIX')
    expect(stored + JSON.stringify(events)).not.toMatch(/current time|Zanzibar|desk\.py/)
  })

  test('on the wire to a server', async () => {
    const server = await serve({ now: () => Date.now() })
    let wire = ''
    const tap = createServer((socket) => {
      const onward = connect(Number(new URL(server.url).port), '127.0.0.1').on('error', () => socket.destroy())
      socket.on('data', (chunk) => (wire += chunk)).on('error', () => onward.destroy())
      socket.pipe(onward).pipe(socket)
    })
    await once(tap.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void tap.close())
    const { g, changing } = await run(timed, { baseUrl: `http://127.0.0.1:${tap.address().port}`, apiKey: ADMIN_KEY })
    await g.close()
    expect(changing).toMatchObject({ now: clock(29), source: SOURCE })
    expect(wire).toContain('"spans"')
    expect(wire).not.toMatch(/current time|Zanzibar|desk\.py/)
  })

  test('beyond the budget, nor the document that a prompt was cut from', async () => {
    setFlagsFromString('--expose-gc')
    const collect = runInNewContext('gc')
    const measureHeap = () => {
      collect()
      return process.memoryUsage().heapUsed + process.memoryUsage().external
    }
    const grow = async (showChanges) => {
      const { g } = worker({ bufferPath: ':memory:', showChanges })
      const before = measureHeap()
      for (let at = 0; at < 240; at++) {
        const document = `${clock(at)}\n${'A line of the manual.\n'.repeat(50_000)}`
        const system = document.slice(0, at < 120 ? 5000 : 150_000)
        await g.call(claude({ system, messages: [user('Hi')] }), () => ({}), {
          tags: { site: `${at >> (at < 120 ? 1 : 0)}` },
        })
      }
      await g.flush()
      return measureHeap() - before
    }
    expect((await grow(true)) - (await grow(false))).toBeLessThan(10_000_000)
  }, 120_000)
})
