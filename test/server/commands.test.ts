import { existsSync } from 'node:fs'
import { expect, test } from 'vitest'
import { client, freshFile, garner, serve } from './support'

test('a lost admin key is replaced and revoked while the server runs', async () => {
  const db = freshFile()
  const { url, admin } = await serve({ db })
  const [lost] = (await garner('keys', 'list', '--db', db, '--json')).json.data.api_keys
  const revoked = await garner('keys', 'revoke', lost.id, '--db', db)
  expect(revoked).toMatchObject({ code: 0, stderr: expect.stringContaining('--scopes admin') })
  expect((await admin('GET /v1/account')).status).toBe(401)

  const { stdout } = await garner('keys', 'create', 'again', '--scopes', 'admin', '--db', db)
  const { body } = await client(url, stdout.trim().split('\n').at(-1))('GET /v1/account/api-keys')
  expect(body.api_keys).toMatchObject([{ revoked_at: expect.any(String) }, { name: 'again', revoked_at: null }])
})

test('accounts have keys of their own, and a test account says so in them', async () => {
  const db = freshFile()
  const run = async (...args) => (await garner(...args, '--db', db, '--json')).json
  expect(await run('accounts', 'create', 'staging', '--test')).toEqual({
    ok: true,
    data: expect.objectContaining({ name: 'staging', admin_key: { id: expect.any(String), key: expect.any(String) } }),
    diagnostics: [expect.objectContaining({ code: 'NEW_DATABASE' })],
    nextActions: [expect.stringContaining('garner keys create')],
  })
  expect((await run('accounts', 'create', 'staging')).diagnostics).toMatchObject([{ code: 'CONFLICT' }])
  expect((await run('accounts', 'list')).data.accounts.map(({ name }) => name)).toEqual(['default', 'staging'])
  expect((await run('keys', 'create', 'workers', '--account', 'staging')).data).toMatchObject({
    key: expect.stringMatching(/^grn_test_/),
    scopes: ['ingest', 'manifest:read'],
  })
  expect((await run('keys', 'list', '--account', 'staging')).data.api_keys).toHaveLength(2)
  expect((await run('keys', 'list', '--account', 'default')).data.api_keys).toEqual([])
  expect((await garner('accounts', 'list', '--db', db)).stdout).toMatch(/^acct_\w+ +staging +test /m)
})

test('listing a database that is not there creates none', async () => {
  const db = freshFile()
  expect(await garner('keys', 'list', '--db', db)).toMatchObject({ code: 1, stderr: expect.stringContaining(db) })
  expect(existsSync(db)).toBe(false)
})

test.for([
  ['keys', 2, 'Name a command'],
  ['keys create', 2, 'name'],
  ['keys create a --scopes everything --db :memory:', 2, 'scopes must be'],
  ['keys create a --account nobody --db :memory:', 1, 'nobody'],
  ['keys list --db mysql://user:hunter2@127.0.0.1/garner', 2, 'postgres://'],
  ['keys list --dbb=postgres://user:hunter2@127.0.0.1/garner', 2, '--dbb'],
  ['serve --port 99999', 2, '--port'],
  ['serf', 2, 'serve'],
])('garner %s exits with %i', async ([line, code, cause]) => {
  const plain = await garner(...line.split(' '))
  expect(plain).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(cause) })
  expect(plain.stderr).not.toContain('hunter2')
  const diagnostics = [{ level: 'error', message: expect.stringContaining(cause) }]
  expect(await garner(...line.split(' '), '--json')).toMatchObject({
    code,
    json: { ok: false, data: null, diagnostics },
  })
})

test("users' text cannot steer the terminal", async () => {
  const db = freshFile()
  const name = 'left\u202eright'
  await garner('keys', 'create', name, '--db', db)
  const [plain, json, failed] = [
    await garner('keys', 'list', '--db', db),
    await garner('keys', 'list', '--db', db, '--json'),
    await garner('keys', 'list', '--db', db, '--account', '\u001b[2J\u009b'),
  ]
  for (const { stdout } of [plain, json]) expect(stdout).toContain('left\\u202eright')
  expect(json.json.data.api_keys[0].name).toBe(name)
  expect(failed.stderr).toContain('\\u001b[2J\\u009b')
})
