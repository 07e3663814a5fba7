import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { Random } from '../../../bench/scenarios/random'
import { disarm, toAnnotation } from '../../../src/tools/check/annotations'
import { bundleScript } from '../cli/bundled'
import { setUp } from '../run/support'

const main = await bundleScript('src/tools/cli/main.ts')
const RULES = new Random('rules').text(3000)
const APP = ['--', process.execPath, 'app/desk.mjs']
const CLOCK_LINE = 4

/** A project whose program makes one call with the real SDK. `time` is source code. */
async function setUpProject(time) {
  const machine = await setUp(main)
  mkdirSync(join(machine.home, 'app'))
  const source = `import Anthropic from '${pathToFileURL(resolve('node_modules/@anthropic-ai/sdk/index.mjs'))}'
const time = ${time}
const system = \`You work at the help desk of a parcel service.
The current time is \${time}.
${RULES}\`
const messages = [{ role: 'user', content: 'Where is parcel ' + process.pid + '?' }]
const { content } = await new Anthropic().messages.create({ model: 'claude-sonnet-5-5', max_tokens: 9, system, messages })
console.log('answer:', content.at(-1).text)`
  writeFileSync(join(machine.home, 'app/desk.mjs'), source)
  return machine
}
const CLOCK = 'new Date().toISOString().slice(11, 19)'
const NO_VENDOR = { ANTHROPIC_API_KEY: undefined, OPENAI_API_KEY: undefined }

test('a start-up clock fails the check, offline and with no key, at its line', async () => {
  const { garner, vendor, deadEnd, home } = await setUpProject(CLOCK)
  const { code, stdout, stderr } = await garner(['check', '--offline', '--json', ...APP], NO_VENDOR)
  const clock = expect.stringMatching(/^The current time is [\d:]+\.$/)
  const source = { file: 'app/desk.mjs', line: CLOCK_LINE }
  expect(JSON.parse(stdout)).toMatchObject({
    ok: false,
    data: { calls: 2, faults: 1 },
    diagnostics: [{ level: 'warning', code: 'CHANGING_PREFIX', was: clock, now: clock, source, monthly_usd: null }],
  })
  expect([code, stderr]).toEqual([1, 'answer: OK\nanswer: OK\n'])
  expect([vendor.calls, deadEnd.asked, readdirSync(home)]).toEqual([[], [], ['app']])
})

test('a steady prompt passes, and reaches the vendor as it was written', async () => {
  const { garner, vendor, home } = await setUpProject("'noon'")
  const { code, stdout } = await garner(['check', ...APP])
  expect([code, stdout]).toEqual([0, expect.stringContaining('checked 2 calls, and found no fault')])
  expect(vendor.calls.map(({ bill }) => bill.usage.cache_write_tokens)).toEqual([0, 0])
  expect(readdirSync(home)).toEqual(['app'])
})

test('GitHub gets the line, from the root of the repository, until the printed entry accepts it', async () => {
  const { garner, home } = await setUpProject(CLOCK)
  const github = { GITHUB_ACTIONS: 'true', GITHUB_WORKSPACE: join(home, '..') }
  const { stdout } = await garner(['check', '--offline', ...APP], github)
  expect(stdout).toMatch(
    /^::error file=garner-run-\w+\/app\/desk.mjs,line=4,title=CHANGING_PREFIX::.+%0Awas {2}The current/m,
  )

  const entry = /"acceptedFindings".*/.exec(stdout)[0]
  writeFileSync(join(home, 'garner.config.json'), `{ ${entry} }`)
  const accepted = await garner(['check', '--offline', ...APP], github)
  expect([accepted.code, accepted.stdout.includes('::error')]).toEqual([0, false])
  writeFileSync(join(home, 'garner.config.json'), `{ ${entry.replace('desk', 'other')} }`)
  expect((await garner(['check', '--offline', ...APP])).code).toBe(1)
})

test('offline, a base URL in .env does not lead to a real call', async () => {
  const { garner, vendor, home } = await setUpProject("'noon'")
  writeFileSync(join(home, '.env'), `ANTHROPIC_BASE_URL=${vendor.url}\n`)
  const command = ['--', process.execPath, '--env-file=.env', 'app/desk.mjs']
  const { code } = await garner(['check', '--offline', ...command], { ANTHROPIC_BASE_URL: undefined })
  expect([code, vendor.calls]).toEqual([0, []])
})

test('a log is judged the same way, and is not taken for the source', async () => {
  const { garner, home } = await setUpProject(CLOCK)
  const toRow = (time, at) => {
    const system = `You work at the help desk of a parcel service.\nThe current time is ${time}.\n${RULES}`
    const request = { model: 'claude-sonnet-5-5', max_tokens: 9, system, messages: [{ role: 'user', content: 'Hi' }] }
    return { timestamp: `2026-12-0${at + 1}T09:00:00Z`, request }
  }
  writeFileSync(join(home, 'bad.json'), JSON.stringify(['09:14', '09:15'].map(toRow)))
  writeFileSync(join(home, 'good.json'), JSON.stringify(['noon', 'noon'].map(toRow)))
  const bad = await garner(['check', 'bad.json'])
  expect([bad.code, bad.stdout]).toEqual([1, expect.stringContaining(`app/desk.mjs:${CLOCK_LINE}`)])
  expect((await garner(['check', 'good.json'])).code).toBe(0)
})

test.each([
  ['a command that fails', ['--', process.execPath, '-e', 'process.exit(1)'], 'COMMAND_FAILED'],
  ['a command that makes no call', ['--', process.execPath, '-e', ''], 'NO_CALLS'],
  ['a program that does not exist', ['--', 'no-such-program'], 'COMMAND_NOT_STARTED'],
  ['a log that does not exist', ['missing.jsonl'], 'UNREADABLE_LOG'],
  ['a log with no call', ['empty.jsonl'], 'NO_CALLS'],
  ['a command with no --', ['--offline', 'npm', 'test'], 'USAGE'],
  ['a log and a command', ['empty.jsonl', '--', 'npm'], 'USAGE'],
  ['a wrong config file', ['--config', 'wrong.json', 'empty.jsonl'], 'BAD_CONFIGURATION'],
])('%s ends with 2', async (_, args, cause) => {
  const { garner, home } = await setUp(main)
  writeFileSync(join(home, 'empty.jsonl'), '')
  writeFileSync(join(home, 'wrong.json'), '{ "acceptedFindings": [{ "code": "CHANGING" }] }')
  const { code, stdout } = await garner(['check', '--json', ...args])
  expect([code, JSON.parse(stdout).diagnostics.at(-1).code]).toEqual([2, cause])
})

test("neither a file's name nor a prompt's text can command the runner", () => {
  const words = { code: 'CHANGING_PREFIX' as const, message: '100%', advice: 'a\r\n::stop', was: '\u001b', now: 'b' }
  expect(toAnnotation({ ...words, source: { file: 'a,b:c.ts', line: 2 } } as never)).toBe(
    '::error file=a%2Cb%3Ac.ts,line=2,title=CHANGING_PREFIX::100%25%0Awas  \\u001b%0Anow  b%0AFix: a%0D%0A::stop\n',
  )
  expect(toAnnotation({ ...words, source: null } as never)).toMatch(/^::error title=CHANGING_PREFIX::/)
  expect(disarm('  ::warning::a\nwas ##[error]b')).toBe('  \\u003a:warning::a\nwas ##\\u005berror]b')
})

test("the manual's entry is a valid config", async () => {
  const { garner, home } = await setUpProject("'noon'")
  writeFileSync(join(home, 'garner.config.json'), /```json\n(.*?)```/s.exec(readFileSync('docs/guard.md', 'utf8'))[1])
  expect((await garner(['check', '--offline', ...APP])).code).toBe(0)
})
