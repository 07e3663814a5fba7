import { spawnSync } from 'node:child_process'
import { existsSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import { FIRST_TOKEN_MS } from '../../../src/learning/cache/timing'
import { ADMIN_KEY, serve } from '../../server/support'
import { bundleScript } from '../cli/bundled'
import { setUp, sumBills } from './support'

const main = await bundleScript('src/tools/cli/main.ts')
const node = (script, ...args) => ['--', process.execPath, '--input-type=module', '-e', script, '--', ...args]
const waitFor = (printed, text) => vi.waitUntil(() => printed.stdout.includes(text), { timeout: 50_000 })
const unwrapped = ({ stderr }) => stderr.replace(/\s+/g, ' ')

/** A program that asks Claude `times` questions. `system` is source code, which may use `rules` and `index`. */
const asking = (times, system = 'rules', more = '') =>
  node(`
    const rules = 'Answer in one short, polite sentence. '.repeat(600)
    for (let index = 0; index < ${times}; index++) {
      const messages = [{ role: 'user', content: 'Question ' + index }]
      const body = JSON.stringify({ model: 'claude-sonnet-4-6', max_tokens: 9, system: ${system}, messages, ${more} })
      await (await fetch(process.env.ANTHROPIC_BASE_URL + '/v1/messages', { method: 'POST', body })).text()
    }`)

function needs(context, program, ...args) {
  const { status, stdout } = spawnSync(program, args, { encoding: 'utf8' })
  context.skip(status !== 0, `${program} is not installed`)
  return stdout.trim()
}

describe('the command', () => {
  test('has the standard streams, its own arguments and the exit code', async () => {
    const { garner } = await setUp(main)
    const script = 'console.log(process.argv.slice(1)); process.stdin.pipe(process.stdout); process.exitCode = 7'
    const run = await garner(['run', ...node(script, '--json', '--db', '$HOME')], {}, 'typed')
    expect(run).toMatchObject({ code: 7, stdout: "[ '--json', '--db', '$HOME' ]\ntyped" })
    expect(unwrapped(run)).toMatch(/^Garner saw no call.*failed before.*ANTHROPIC_BASE_URL/)
  })

  test.each([
    [['--', 'no-such-program'], 127, 'Cannot run "no-such-program": there is no such program'],
    [['--', '/'], 126, 'not an executable file'],
    [['echo', '--db', 'its-own', 'ran'], 2, 'Put -- before the command'],
    [['--config', 'missing.json', '--', 'echo', 'ran'], 1, 'missing.json does not exist'],
    [[], 2, 'missing required argument'],
  ])('%j does not start', async (args, code, message) => {
    const { garner } = await setUp(main)
    expect(await garner(['run', ...args])).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(message) })
  })

  // It prints each signal, and SIGUSR2 ends it. Garner passes signals on in order, so none can come after that one.
  const LISTENER = `
    for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => console.log(name))
    process.on('SIGUSR2', () => setImmediate(() => process.exit(3)))
    setInterval(() => {}, 1000)
    console.log('ready', process.ppid, [0, 1, 2].every((await import('node:tty')).isatty))`

  test.each([
    ['SIGINT', 'group'],
    ['SIGINT', 'process'],
    ['SIGTERM', 'group'],
    ['SIGTERM', 'process'],
  ])("gets a %s to Garner's %s once, and decides when to end", async (signal, target) => {
    const { child, printed, ended } = (await setUp(main)).start(['run', ...node(LISTENER)])
    await waitFor(printed, 'ready')
    process.kill(target === 'group' ? -child.pid : child.pid, signal)
    await waitFor(printed, signal)
    child.kill('SIGUSR2')
    const { code, stdout } = await ended
    expect([code, stdout.match(/SIG\w+/g)]).toEqual([3, [signal]])
  })

  test('keeps a terminal, and gets its Ctrl-C once', async (context) => {
    needs(context, 'script', '--version')
    const { launch } = await setUp(main)
    const line = 'exec "$NODE" "$MAIN" run -- "$NODE" --input-type=module -e "$LISTENER"'
    const { child, printed, ended } = launch('script', ['-qec', line, '/dev/null'], {
      NODE: process.execPath,
      MAIN: main,
      LISTENER,
      NO_COLOR: '1',
    })
    await waitFor(printed, 'true')
    child.stdin.write('\u0003')
    await waitFor(printed, 'SIGINT')
    process.kill(Number(/ready (\d+)/.exec(printed.stdout)[1]), 'SIGUSR2')
    const { code, stdout } = await ended
    expect([code, stdout.match(/SIG\w+/g)]).toEqual([3, ['SIGINT']])
  })

  test('that ends on Ctrl-C gets its summary, though npx repeats the signal', async () => {
    const { child, printed, ended } = (await setUp(main)).start(['run', '--', 'sh', '-c', 'echo ready; exec sleep 60'])
    await waitFor(printed, 'ready')
    process.kill(-child.pid, 'SIGINT')
    child.kill('SIGINT')
    expect(await ended).toMatchObject({ signal: 'SIGINT', stderr: expect.stringContaining('Garner saw no call') })
  })

  test('keeps the base URL of a .env file', async () => {
    const { garner, home } = await setUp(main)
    writeFileSync(join(home, '.env.local'), '\uFEFF# Ours\r\n\r\nexport OPENAI_BASE_URL="https://llm.example/v1"\r\n')
    const run = await garner(['run', '--', 'sh', '-c', 'echo "[$OPENAI_BASE_URL]"'], { OPENAI_BASE_URL: undefined })
    expect(run).toMatchObject({ stdout: '[]\n', stderr: expect.stringContaining('export OPENAI_BASE_URL') })
  })

  test('that dies of a signal ends Garner the same way, after the summary', async () => {
    const { garner } = await setUp(main)
    const run = await garner(['run', '--', 'sh', '-c', 'kill -INT $$'])
    expect(run).toMatchObject({ signal: 'SIGINT', stderr: expect.stringContaining('Garner saw no call') })
    expect((await garner(['run', '--', 'sh', '-c', 'kill -KILL $$'])).code).toBe(137)
  })
})

describe('the summary', () => {
  test('is of this run alone, and credits the markers that Garner added', async () => {
    const { garner, vendor, home } = await setUp(main)
    const first = await garner(['run', '--db', 'own.db', ...asking(1)])
    expect(unwrapped(first)).toMatch(/made 1 call,.*changed 1 request: it added cache markers to 1\..* lost \$/)
    expect(existsSync(join(home, 'own.db'))).toBe(true)

    const { data } = JSON.parse((await garner(['run', '--json', '--db', 'own.db', ...asking(3)])).stderr)
    await garner(['run', ...asking(3)], { GARNER_DISABLED: '1' })
    expect(data).toMatchObject({ totals: { calls: 3 }, edited_calls: 3 })
    expect(data.totals.cost_usd).toBeCloseTo(sumBills(vendor.calls.slice(1, 4)), 9)
    expect(data.credited.cost_as_written_usd).toBeCloseTo(sumBills(vendor.calls.slice(4)), 9)
  })

  test("gives no credit for the program's own caching", async () => {
    const { garner, home } = await setUp(main)
    const marked = "[{ type: 'text', text: rules, cache_control: { type: 'ephemeral' } }]"
    expect(unwrapped(await garner(['run', ...asking(3, marked)]))).not.toContain('saved')
    expect(
      unwrapped(await garner(['run', ...asking(3, 'rules', "cache_control: { type: 'ephemeral' }")])),
    ).not.toContain('saved')
    writeFileSync(join(home, 'garner.config.json'), '{ "maxMarkers": 0 }')
    expect(unwrapped(await garner(['run', ...asking(3, marked)]))).toMatch(/served \d{2,}%.* Garner changed no request/)
  })

  test('leaves out the calls that a Garner inside the command has handled, and says so', async () => {
    const { garner, vendor } = await setUp(main)
    const run = await garner([
      'run',
      '--',
      process.execPath,
      main,
      'run',
      '--',
      process.execPath,
      main,
      'run',
      ...asking(2),
    ])
    expect(unwrapped(run)).toMatch(
      /^Garner: this run made 2 calls.*( The program's own Garner handled 2 requests.*){2}/,
    )
    const { current } = JSON.parse((await garner(['report', '--json'])).stdout).data
    expect([current.calls, vendor.calls.length]).toEqual([2, 2])
  })

  test.each(['file', 'server'])('is in the report too, where the config file names a %s', async (place) => {
    const { garner, home } = await setUp(main)
    const server = place === 'server' && (await serve({ now: () => Date.now() }))
    const config = { bufferPath: 'own.db', ...(server && { baseUrl: server.url, apiKey: ADMIN_KEY }) }
    writeFileSync(join(home, 'garner.config.json'), JSON.stringify(config))
    await garner(['run', ...asking(2)])
    const report = async (...flags) => JSON.parse((await garner(['report', '--json', ...flags])).stdout)
    expect((await report()).data).toMatchObject({
      source: server ? server.url : expect.stringMatching(/own\.db$/),
      current: { calls: 2 },
    })
    expect((await report('--db', 'other.db')).diagnostics[0].message).toMatch(/no Garner file at .*other\.db/)
  })

  test('lists the findings at its own call sites', async () => {
    const { garner, home } = await setUp(main)
    const clock = "'You are the help desk.\\n\\nIt is 09:' + (10 + index) + '.\\n\\n' + rules"
    writeFileSync(join(home, 'desk.js'), `\nconst system = ${clock}`)
    expect((await garner(['run', ...asking(30, clock)])).stderr).toMatch(
      /CHANGING_PREFIX .* desk\.js:2\n {2}was {2}It is 09:38\.\n {2}now {2}It is 09:39\.\n/,
    )
    expect((await garner(['run', ...asking(1)])).stderr).not.toContain('CHANGING_PREFIX')
  })

  test('in observe mode says what Garner would have saved', async () => {
    // Garner assumes that no write can be read sooner than a real vendor's first token.
    const { garner, vendor } = await setUp(main, { reply: () => ({ delayMs: 2 * FIRST_TOKEN_MS.earliest }) })
    const run = await garner(['run', ...asking(4)], { GARNER_MODE: 'observe' })
    expect(unwrapped(run)).toMatch(/changed nothing\. With its changes: saved .* \(simulated\)/)
    expect(JSON.stringify(vendor.calls.map(({ request }) => request))).not.toContain('cache_control')
  })

  test('in remote mode comes after the server has the calls, and also if it refuses them', async () => {
    const [{ garner, vendor }, server] = [await setUp(main), await serve({ now: () => Date.now() })]
    const remote = { GARNER_BASE_URL: server.url, GARNER_API_KEY: ADMIN_KEY }
    expect((await garner(['run', ...asking(2)], remote)).stderr).toMatch(/^Garner: this run made 2 calls/)
    const report = JSON.parse((await garner(['report', '--json'], remote)).stdout)
    expect(report.data.current.cost_usd).toBeCloseTo(sumBills(vendor.calls), 9)
    const refused = await garner(['run', ...asking(1)], { ...remote, GARNER_API_KEY: 'wrong' })
    expect([refused.code, unwrapped(refused)]).toEqual([0, expect.stringMatching(/yet to get 1 event.*made 1 call/)])
  })
})

describe("the report equals the vendor's bill, behind a company proxy,", () => {
  test('for Python', async (context) => {
    // A version manager's shim may need the real home folder.
    const python = needs(context, 'python3', '-c', 'import sys; print(sys.executable)')
    const { expectExactBill, deadEnd } = await setUp(main)
    const { summary } = await expectExactBill([python, resolve('test/tools/run/clients/chat.py')])
    expect(summary.data).toMatchObject({ totals: { calls: 4 }, credited: { calls: 3 } })
    expect(deadEnd.asked).toEqual([])
  })

  test('for curl', async (context) => {
    needs(context, 'curl', '--version')
    const { expectExactBill, home } = await setUp(main)
    const messages = [{ role: 'user', content: 'Hello there. '.repeat(2000) }]
    writeFileSync(
      join(home, 'body.json'),
      JSON.stringify({ model: 'claude-sonnet-4-6', max_tokens: 9, stream: true, messages }),
    )
    const { stdout } = await expectExactBill([
      'sh',
      '-c',
      'curl -sSfN --compressed "$ANTHROPIC_BASE_URL/v1/messages" -d @body.json',
    ])
    expect(stdout).toContain('message_stop')
  })
})

test("a call is not credited where the config's defaults replace the program's own markers", async () => {
  const { garner, home } = await setUp(main)
  writeFileSync(join(home, 'garner.config.json'), JSON.stringify({ defaults: { callerMarkers: 'replace' } }))
  const marked = "[{ type: 'text', text: rules, cache_control: { type: 'ephemeral' } }]"
  const { stderr } = await garner(['run', '--json', ...asking(4, marked)])
  expect(JSON.parse(stderr).data).toMatchObject({ totals: { calls: 4 }, credited: { calls: 0 } })
})
