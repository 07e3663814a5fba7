import { chmodSync, existsSync, readFileSync } from 'node:fs'
import { expect, test, vi } from 'vitest'
import { explainNativeFailure } from '../../../src/storage/drivers/native'
import * as sqlite from '../../../src/storage/sqlite'
import { TABLE_DATE } from '../../../src/vendors/models/table'
import { lab } from '../../learning/optimizer/learning/support'
import { startMock } from '../../sdk/sync/remote/support'
import { ADMIN_KEY, garner, serve } from '../../server/support'
import { gpt, user, words } from '../simulator/support'
import { application, ask, DAY, downUrl, home, inHome, isolate, offlineApplication, PLACES, saved } from './support'

isolate()

const byName = ({ code, json }) => ({
  code,
  json,
  ...Object.fromEntries(json.data.checks.map((check) => [check.name, check])),
})

const doctor = async (...args) => byName(await garner('doctor', '--json', ...args))

function doctorWithBrokenDriver() {
  vi.spyOn(sqlite, 'loadSqlite').mockImplementationOnce(() => {
    throw explainNativeFailure(new Error('The module\nwas compiled against a different Node.js version'))
  })
  return doctor()
}

const is = (status, detail = '') => ({ status, detail: expect.stringContaining(detail) })

async function usedFile() {
  const { g, send, bufferPath } = await application()
  await send(ask('Hey.'))
  await g.close()
  return bufferPath
}

async function inEnvironment(...scopes) {
  const server = await serve()
  const { key, id } = await server.newKey(...scopes)
  vi.stubEnv('GARNER_BASE_URL', server.url)
  vi.stubEnv('GARNER_API_KEY', key)
  return { ...server, key, id }
}

test('a fresh install is healthy, and is left without a file', async () => {
  expect(await doctor()).toMatchObject({
    code: 0,
    json: { ok: true, data: { mode: 'embedded' }, diagnostics: [], nextActions: [] },
    'native module': is('ok'),
    storage: is('ok', home.folder),
    server: is('skipped'),
    'hash secret': is('ok'),
    'price table': is('ok', TABLE_DATE),
    'off switch': is('ok'),
  })
  expect(existsSync(inHome('.garner'))).toBe(false)
})

test('native module: one that does not load is a fault when embedded, and a warning with a server', async () => {
  expect(await doctorWithBrokenDriver()).toMatchObject({
    code: 1,
    json: { ok: false, diagnostics: [{ level: 'error', code: 'NATIVE_MODULE' }] },
    'native module': { ...is('fault', 'different Node.js'), remedy: expect.stringContaining('npm rebuild') },
    storage: is('skipped'),
  })
  await inEnvironment('ingest', 'manifest:read')
  expect(await doctorWithBrokenDriver()).toMatchObject({ code: 0, 'native module': is('warning'), server: is('ok') })
})

test('storage: a sound file passes, and a damaged or foreign one is a fault and is left alone', async () => {
  const path = await usedFile()
  expect(await doctor('--db', path)).toMatchObject({ code: 0, storage: is('ok', 'is sound') })
  const damaged = readFileSync(path).fill(7, 8192)
  for (const [bytes, fault] of [
    [damaged, 'is damaged'],
    [Buffer.from('My notes'), 'is not a Garner file'],
  ]) {
    const other = saved('other.db', bytes)
    expect(await doctor('--db', other)).toMatchObject({ code: 1, storage: is('fault', String(fault)) })
    expect(readFileSync(other).equals(Buffer.from(bytes))).toBe(true)
  }
})

test('storage: a place that cannot be written is a fault, and memory is a warning', async () => {
  vi.stubEnv('GARNER_BUFFER_PATH', `${saved('notes', 'text')}/buffer.db`)
  const { code, stdout } = await garner('doctor')
  expect(code).toBe(1)
  expect(stdout).toMatch(/^FAULT +storage +Cannot write.*Fix: Set GARNER_BUFFER_PATH.*^1 fault, 0 warnings/ms)
  vi.stubEnv('GARNER_BUFFER_PATH', ':memory:')
  expect(await doctor()).toMatchObject({ code: 0, storage: is('warning', 'in memory') })
})

test.skipIf(process.platform === 'win32')('storage: a file that other users can open is a warning', async () => {
  const path = await usedFile()
  chmodSync(path, 0o644)
  expect(await doctor('--db', path)).toMatchObject({ code: 0, storage: is('warning', 'Other users') })
})

test('storage: dropped events are a warning here and in the report', async () => {
  const { g, send, bufferPath } = await offlineApplication({ bufferMaxSize: 2 })
  for (let index = 0; index < 5; index++) await send(ask(`Question ${index}?`))
  await g.close()
  expect((await doctor('--db', bufferPath)).storage).toMatchObject(is('warning', 'dropped 3 events'))
  expect((await garner('report', '--db', bufferPath)).stderr).toContain('Counted in totals only: 3 calls')
})

test('server: passes, then fails for a revoked key, for no key, and when it is down', async () => {
  const { admin, id, key } = await inEnvironment('ingest', 'manifest:read')
  expect(await doctor()).toMatchObject({ code: 0, json: { data: { mode: 'remote' } }, server: is('ok', 'accepts') })
  await admin(`DELETE /v1/account/api-keys/${id}`)
  const revoked = await doctor()
  expect(revoked).toMatchObject({ code: 1, server: is('fault', 'key'), 'key scopes': is('skipped') })
  expect(revoked.json.nextActions).toContainEqual(expect.stringContaining('revoked'))
  expect(JSON.stringify(revoked)).not.toContain(key)
  vi.stubEnv('GARNER_API_KEY', undefined)
  expect(await doctor()).toMatchObject({ code: 1, server: is('fault', 'needs a key') })
  const down = await doctor('--url', await downUrl(), '--key', ADMIN_KEY)
  expect(down).toMatchObject({ code: 1, server: is('fault', 'connection') })
})

test("server: one that is not Garner's is a fault, and a key with no server is a warning", async () => {
  const { url } = await startMock()
  expect(await doctor('--url', url, '--key', 'any')).toMatchObject({ code: 1, server: is('fault') })
  vi.stubEnv('GARNER_API_KEY', 'any')
  expect(await doctor()).toMatchObject({ code: 0, server: is('warning', 'no server') })
})

test.for([
  ['ingest,manifest:read', 'ok', 'ok'],
  ['ingest', 'fault', 'warning'],
  ['telemetry:read', 'fault', 'warning'],
  ['admin', 'warning', 'ok'],
])("key scopes: %s is %s as the application's key, and %s as --key", async ([scopes, asApplications, asOption]) => {
  const { key } = await inEnvironment(...scopes.split(','))
  const code = asApplications === 'fault' ? 1 : 0
  expect(await doctor()).toMatchObject({ code, 'key scopes': is(asApplications) })
  expect(await doctor('--key', key)).toMatchObject({ code: 0, 'key scopes': is(asOption) })
})

test.for(PLACES)('models: known ones pass on a %s, and unknown ones are named', async (place) => {
  const { g, send, data } = await application(place, { defaultProvider: 'openai' })
  const models = async () => (await data('doctor')).checks.find(({ name }) => name === 'models')
  await send(ask('Hey.'))
  await g.flush()
  expect(await models()).toMatchObject(is('ok', '1 model'))
  await send(gpt({ model: 'house-model' }))
  await g.flush()
  expect(await models()).toMatchObject(is('warning', 'No price is known for house-model,'))
})

test('hash secret: a missing one warns only with a server, and the secret is never shown', async () => {
  await inEnvironment('ingest', 'manifest:read')
  expect(await doctor()).toMatchObject({ code: 0, 'hash secret': is('warning', 'not set') })
  for (const [secret, status] of [
    ['hunter2', 'warning'],
    ['hunter2'.repeat(5), 'ok'],
  ]) {
    vi.stubEnv('GARNER_HASH_SECRET', secret)
    const result = await doctor()
    expect(result['hash secret'].status).toBe(status)
    expect(JSON.stringify(result)).not.toContain('hunter2')
  }
})

test('price table: it warns after 90 days', async () => {
  vi.setSystemTime(Date.parse(TABLE_DATE) + 90 * DAY)
  expect((await doctor())['price table']).toMatchObject(is('ok', '90 days'))
  vi.setSystemTime(Date.parse(TABLE_DATE) + 91 * DAY)
  expect(await doctor()).toMatchObject({ code: 0, 'price table': is('warning', '91 days') })
})

test('off switch: it warns when Garner is off', async () => {
  vi.stubEnv('GARNER_DISABLED', '1')
  expect(await doctor()).toMatchObject({ code: 0, 'off switch': is('warning', 'GARNER_DISABLED') })
})

test('off switch: it says when Garner only observes', async () => {
  vi.stubEnv('GARNER_MODE', 'observe')
  expect(await doctor()).toMatchObject({ code: 0, 'off switch': is('warning', 'GARNER_MODE=observe') })
})

test("a fleet's first rewritten conversation is urgent, so that doctor soon hears of it however rare it is", async () => {
  const server = await serve()
  const { g, clock, events, repeat } = lab({ rewrite: 'always', baseUrl: server.url, apiKey: ADMIN_KEY })
  clock.now = Date.now() - 600_000
  const request = (at) => ({ model: 'claude-sonnet-5-5', max_tokens: 9, messages: [user(`${words(1500)}\n\n${at}`)] })
  await repeat(12, request, 10_000)
  await g.flush()
  await expect.poll(() => g.optimization.trigger('anthropic', 'claude-sonnet-5-5')).toMatchObject({ pending_events: 0 })
  await g.flush()
  await repeat(4, (at) => request(12 + at), 10_000)
  await g.close()
  const [first, ...later] = events.filter(({ thoughts }) => thoughts.form === 'rewritten')
  expect(later).not.toEqual([])
  expect(events.filter(({ thoughts }) => thoughts.urgent)).toEqual([first])
})

test.each([
  ['by default', {}, {}, 0, is('ok', 'No conversation')],
  ['with singleTurn', {}, { singleTurn: true }, 0, is('ok', 'No conversation')],
  ["under 'always'", { rewrite: 'always' }, {}, 0, is('warning', 'needs Garner')],
  ["under 'always', 8 days ago", { rewrite: 'always' }, {}, 8 * DAY, is('ok', 'No conversation')],
])(
  'doctor says whether a conversation that began %s still needs Garner',
  async (_, options, callOptions, ago, check) => {
    const server = await serve()
    for (const place of [{}, { baseUrl: server.url, apiKey: ADMIN_KEY }]) {
      const { g, clock, bufferPath, repeat } = lab({ ...options, ...place })
      clock.now = Date.now() - ago - 600_000
      const request = (at) => ({
        model: 'claude-sonnet-5-5',
        max_tokens: 9,
        messages: [user(`${words(1500)}\n\n${at}`)],
      })
      for (let round = 0; round < 2; round++) {
        await repeat(12, (at) => request(at + 12 * round), 10_000, g.with(callOptions))
        await g.flush()
        await expect
          .poll(() => g.optimization.trigger('anthropic', 'claude-sonnet-5-5'))
          .toMatchObject({ pending_events: 0 })
        await g.flush()
      }
      await g.close()
      const source = place.baseUrl ? ['--url', server.url, '--key', ADMIN_KEY] : ['--db', bufferPath]
      expect((await doctor(...source)).conversations).toMatchObject(check)
    }
  },
)
