import { execFile } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync, utimesSync } from 'node:fs'
import { promisify } from 'node:util'
import { expect, test, vi } from 'vitest'
import { startMock } from '../../sdk/sync/remote/support'
import { ADMIN_KEY, garner, serve } from '../../server/support'
import { bundleScript } from './bundled'
import { application, ask, CLAUDE, codesOf, downUrl, home, inHome, isolate, saved, worker } from './support'

const CLI = await bundleScript('src/tools/cli/main.ts')

isolate()

const MANIFEST_COMMANDS = ['list', 'show', 'diff', 'pin', 'unpin', 'export', 'public-key']
const COMMANDS = ['report', 'explain', 'doctor', ...MANIFEST_COMMANDS.map((name) => `manifest ${name}`)]
const ENVELOPE = ['ok', 'data', 'diagnostics', 'nextActions']

test.for(COMMANDS)('%s has help, which names the shared options', async (command) => {
  const { code, stdout, stderr } = await garner(...command.split(' '), '--help')
  expect([code, stderr]).toEqual([0, ''])
  for (const part of [`Usage: garner ${command} `, '--db', '--url', '--key', '--json']) expect(stdout).toContain(part)
})

test('the manual names every command that the help lists', async () => {
  const listedBy = async (...args) =>
    (await garner(...args, '--help')).stdout.match(/(?<=^ {2})(?!help|garner)[a-z][\w-]+/gm)
  const commands = await listedBy()
  expect(commands).toEqual(expect.arrayContaining(['verify', 'report', 'explain', 'doctor', 'manifest']))
  expect(await listedBy('manifest')).toEqual(MANIFEST_COMMANDS)
  const manual = readFileSync('docs/reference.md', 'utf8')
  for (const command of [...commands, ...COMMANDS]) expect(manual).toContain(`garner ${command}`)
})

test('--json prints one line of the same shape, and nothing else', async () => {
  const { send, learn, run } = await application('server')
  await send(ask('Hey.'))
  await learn()
  const [{ manifest_version }] = (await run('manifest', 'list', '--json')).json.data.manifests
  const argumentsOf = {
    explain: [saved('request.json', ask('Hey.'))],
    'manifest diff': [CLAUDE, manifest_version],
    ...Object.fromEntries(['show', 'pin', 'unpin'].map((name) => [`manifest ${name}`, [CLAUDE]])),
  }
  for (const command of COMMANDS) {
    const { code, stdout, stderr, json } = await run(...command.split(' '), ...(argumentsOf[command] ?? []), '--json')
    expect([command, code, stderr, stdout.split('\n').length]).toEqual([command, 0, '', 2])
    expect(Object.keys(json)).toEqual(ENVELOPE)
    expect(json).toMatchObject({ ok: true, data: expect.any(Object), nextActions: expect.any(Array) })
    for (const each of json.diagnostics) expect(each).toMatchObject({ level: 'warning', code: expect.any(String) })
  }
})

test.for([
  ['reprot', 'Did you mean report'],
  ['report extra', 'too many arguments'],
  ['report --days 0', 'whole number'],
  ['report --days 1.5', 'whole number'],
  ['report --days 401', '400 at most'],
  ['report --by colour', 'Expected day'],
  ['report --csv', 'not both'],
  ['report --db a.db --url http://HOST', 'cannot be used with'],
  ['report --db postgres://user:hunter2@HOST/garner', 'give --url'],
  ['report --db=', 'must not be empty'],
  ['report --key hunter2', 'needs --url'],
  ['report --kye=hunter2', '--kye'],
  ['report -khunter2', '-k'],
  ['verify', '--model'],
  ['report --url http://HOST', 'needs a key'],
  ['report --url HOST --key hunter2', '--url must be a URL'],
  ['explain', 'request'],
  ['explain a.json b.json c.json', 'too many arguments'],
  ['explain a.json --tag team', 'NAME=VALUE'],
  ['explain a.json --provider nobody', 'provider must be one of'],
  ['doctor --fix', '--fix'],
  ['manifest', 'Name a command'],
  ['manifest pin', 'model'],
])('garner %s is wrong usage: exit code 2', async ([line, message]) => {
  const { url, requests } = await startMock()
  const { code, json, stdout } = await garner(...line.replace('HOST', new URL(url).host).split(' '), '--json')
  expect([code, requests]).toEqual([2, []])
  expect(json).toEqual({
    ok: false,
    data: null,
    diagnostics: [{ level: 'error', code: 'USAGE', message: expect.stringContaining(message) }],
    nextActions: [expect.stringContaining('--help')],
  })
  expect(stdout).not.toContain('hunter2')
})

test("a file that is missing or is not Garner's: exit code 1, and nothing is created or changed", async () => {
  const [missing, notes, serversFile] = [inHome('missing.db'), saved('notes.txt', 'My notes'), inHome('server.db')]
  await serve({ db: serversFile })
  for (const command of [['report'], ['manifest', 'pin', CLAUDE]]) {
    for (const [path, message] of [
      [missing, 'There is no Garner file'],
      [notes, 'is not a Garner file'],
      [home.folder, 'is not a file'],
      [serversFile, "is a server's database"],
    ]) {
      const failure = { code: 1, stdout: '', stderr: expect.stringContaining(message) }
      expect(await garner(...command, '--db', path)).toMatchObject(failure)
    }
  }
  expect([existsSync(missing), readFileSync(notes, 'utf8')]).toEqual([false, 'My notes'])
})

test('with no file for this folder, the files of other folders are listed, newest first', async () => {
  expect((await garner('report')).stderr).not.toContain('newest first')
  mkdirSync(inHome('.garner'))
  for (const [name, day] of Object.entries({ 'a.db': 1, 'b.db': 2, 'c.db': 3, 'a.db-wal': 4, 'notes.txt': 5 })) {
    const written = new Date(Date.UTC(2026, 10, day))
    utimesSync(saved(`.garner/${name}`, ''), written, written)
  }
  const { code, stderr } = await garner('report')
  expect([code, stderr.match(/(?<=\.garner.)(\w\.db\S*|notes)/g)]).toEqual([1, ['a.db', 'c.db', 'b.db']])
  expect(stderr).toContain('2026-11-04T00:00Z')
})

test('a server that refuses or is down: exit code 1', async () => {
  const { url, newKey } = await serve()
  const outcome = async (key, at = url) => {
    const result = await garner('report', '--url', at, '--key', key, '--json')
    return [result.code, ...codesOf(result)]
  }
  expect(await outcome('wrong')).toEqual([1, 'UNAUTHORIZED'])
  expect(await outcome((await newKey('ingest')).key)).toEqual([1, 'FORBIDDEN'])
  expect(await outcome(ADMIN_KEY, await downUrl())).toEqual([1, 'CONNECTION_ERROR'])
})

test('as a process, it waits for the server, and then ends with its exit code', async () => {
  const { url } = await serve()
  const args = [CLI, 'manifest', 'show', CLAUDE, '--url', url, '--key', ADMIN_KEY]
  await expect(promisify(execFile)(process.execPath, args)).rejects.toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no manifests yet'),
  })
})

test('with no options it finds the file that the SDK wrote, and --db wins over the environment', async () => {
  const { g } = worker()
  await g.call(ask('Hey.'), () => ({}))
  await g.close()
  const { data } = (await garner('report', '--json')).json
  expect(data).toMatchObject({ source: expect.stringContaining(inHome('.garner')), current: { calls: 1 } })

  const { url } = await serve()
  vi.stubEnv('GARNER_BASE_URL', url)
  vi.stubEnv('GARNER_API_KEY', ADMIN_KEY)
  expect((await garner('report', '--json')).json.data).toMatchObject({ source: url, current: { calls: 0 } })
  expect((await garner('report', '--db', data.source, '--json')).json.data.current.calls).toBe(1)
})
