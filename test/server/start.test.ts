import { writeFileSync } from 'node:fs'
import { expect, onTestFinished, test, vi } from 'vitest'
import { openDatabase } from '../../src/storage/sqlite'
import { ADMIN_KEY, client, freshFile, serve } from './support'

const statusWith = async ({ url }, key) => (await client(url, key)('GET /v1/account/api-keys')).status
const warnings = ({ logs }) => logs.filter(({ level }) => level === 'warn').map(({ message }) => message)

test('the first start makes an admin key, and later starts keep it and the signing key', async () => {
  const options = { db: freshFile(), adminKey: '' }
  const first = await serve(options)
  const key = first.createdAdminKey
  const publicKey = async ({ url }) => (await client(url, key)('GET /v1/manifest/public-key')).body.public_key
  const before = await publicKey(first)
  await first.close()

  const second = await serve(options)
  expect(second.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/)
  expect(second.createdAdminKey).toBeUndefined()
  expect(await statusWith(second, key)).toBe(200)
  expect(await publicKey(second)).toBe(before)
})

test('a taken port does not use up the first admin key', async () => {
  const options = { db: freshFile(), adminKey: '' }
  const port = Number(new URL((await serve()).url).port)
  await expect(serve({ ...options, port })).rejects.toThrow(`Cannot listen on port ${port}`)
  expect((await serve(options)).createdAdminKey).toMatch(/^grn_live_/)
})

test('GARNER_ADMIN_KEY may be any long string', async () => {
  const key = 'clé '.repeat(9).trim()
  vi.stubEnv('GARNER_ADMIN_KEY', `${key}\n`)
  onTestFinished(() => void vi.unstubAllEnvs())
  const server = await serve({ adminKey: undefined })
  expect(server.createdAdminKey).toBeUndefined()
  for (const sent of [key, Buffer.from(key).toString('latin1')]) expect(await statusWith(server, sent)).toBe(200)
})

test('a changed GARNER_ADMIN_KEY is added with a warning, and a revoked one stays revoked', async () => {
  const db = freshFile()
  const { id } = (await (await serve({ db })).admin('GET /v1/account')).body.api_key
  const adminKey = 'n'.repeat(32)
  const changed = await serve({ db, adminKey })
  expect(warnings(changed)).toEqual([expect.stringContaining(id)])
  await client(changed.url, adminKey)(`DELETE /v1/account/api-keys/${id}`)

  const again = await serve({ db })
  expect(await statusWith(again, ADMIN_KEY)).toBe(401)
  expect(warnings(again)).toEqual([expect.stringContaining('stays revoked')])
})

test.for([
  [{ adminKey: 'x'.repeat(31) }, '32 characters'],
  [{ limits: { nesting: 0 } }, 'limits.nesting'],
  [{ limits: { databaseMs: 2 ** 31 } }, 'limits.databaseMs'],
  [{ limits: { speed: 1 } }, 'limits.speed'],
  [{ basePath: 'garner' }, 'basePath'],
  [{ db: '' }, 'db must be'],
  [{ db: 'mysql://user:password@127.0.0.1/garner' }, 'db must be'],
])('%j is refused by name', async ([options, cause]) => {
  await expect(serve(options)).rejects.toThrow(cause)
})

test('a file that is no database, or is from a later release, is refused', async () => {
  const [text, later] = [freshFile(), freshFile()]
  writeFileSync(text, 'Some notes that are worth keeping')
  await expect(serve({ db: text })).rejects.toThrow(`Cannot open the database ${text}: file is not a database`)
  await (await serve({ db: later })).close()
  openDatabase(later).exec('insert into service_schema values (99)').close()
  await expect(serve({ db: later })).rejects.toThrow('upgrade garner-llm')
})

test("a failure's cause goes to the log, not to the caller", async () => {
  const db = freshFile()
  const { admin, logs } = await serve({ db })
  openDatabase(db).exec('drop table service_worker_notes; drop table service_schema').close()
  const { status, body } = await admin('GET /v1/errors')
  expect([status, body.error.code]).toEqual([500, 'INTERNAL'])
  expect(body.error.message).not.toContain('table')
  expect(logs.at(-1)).toMatchObject({ level: 'error', message: expect.stringContaining('no such table'), status: 500 })
  expect((await admin('GET /healthz')).status).toBe(503)
})
