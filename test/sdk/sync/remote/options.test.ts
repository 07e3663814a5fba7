import { generateKeyPairSync } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { Garner } from 'garner-llm'
import { expect, test, vi } from 'vitest'
import { useSandbox } from '../sandbox'
import { connect, KEY, refuse, startMock } from './support'

const box = useSandbox()
const pem = (key, type) => key.export({ type, format: 'pem' })

test.each([
  ['baseUrl', 'hunter2'],
  ['baseUrl', 'ftp://127.0.0.1/hunter2'],
  ['baseUrl', 'https://me:hunter2@127.0.0.1'],
  ['baseUrl', 'https://127.0.0.1/?key=hunter2'],
  ['baseUrl', 'http://hunter2.invalid'],
  ['baseUrl', 'http://127.0.0.1.hunter2.invalid'],
  ['apiKey', 'hunter2\nx-other: header'],
  ['apiKey', ''],
  ['allowInsecureHttp', 'yes'],
  ['maxRetries', -1],
  ['timeout', 0],
  ['manifestFile', 7],
  ['manifestPublicKey', 'hunter2'],
  ['manifestPublicKey', pem(generateKeyPairSync('ed25519').privateKey, 'pkcs8')],
  ['manifestPublicKey', pem(generateKeyPairSync('x25519').publicKey, 'spki')],
])('a wrong %s names itself, and not its value (%#)', (name, value) => {
  const construct = () => new Garner({ enabled: false, [name]: value })
  expect(construct).toThrow(new RegExp(`^Garner: ${name} must be (?!.*hunter2)`))
})

test.each([
  { baseUrl: 'http://localhost:1' },
  { baseUrl: 'http://[::1]:1' },
  { baseUrl: 'https://garner.invalid' },
  { baseUrl: 'http://garner.invalid', allowInsecureHttp: true },
])('%o is accepted', (options) => {
  expect(() => new Garner({ enabled: false, apiKey: KEY, ...options })).not.toThrow()
})

test('the environment names the server, whose URL may have a path', async () => {
  const mock = await startMock()
  vi.stubEnv('GARNER_BASE_URL', `${mock.url}/garner/`)
  vi.stubEnv('GARNER_API_KEY', `${KEY}\n`)
  await connect(undefined).g.account.get()
  expect(mock.requests).toMatchObject([{ path: '/garner/v1/account', headers: { authorization: `Bearer ${KEY}` } }])
})

test.each([
  ['GARNER_BASE_URL', 'hunter2'],
  ['GARNER_API_KEY', ''],
  ['GARNER_API_KEY', 'hunter2\u00e9'],
])('a bad %s warns once, and the events wait until it is put right (%#)', async (name, value) => {
  const mock = await startMock()
  vi.stubEnv('GARNER_BASE_URL', mock.url)
  vi.stubEnv('GARNER_API_KEY', KEY)
  vi.stubEnv(name, value)
  const { g, call, ids, warnings } = connect(undefined, { bufferPath: box.path })
  await call(2)
  expect(await g.flush()).toBe(2)
  await expect(g.account.get()).rejects.toMatchObject({ code: 'BAD_CONFIGURATION' })
  await g.close()
  expect(warnings).toEqual([expect.stringContaining(name)])
  expect(warnings[0]).not.toContain('hunter2')
  expect(mock.requests).toEqual([])

  connect(mock, { bufferPath: box.path })
  await vi.waitFor(() => expect(mock.accepted).toEqual(ids()), 20_000)
})

test('a key with no server is pointed out', () => {
  expect(connect(undefined, { apiKey: KEY }).warnings).toEqual([expect.stringContaining('baseUrl')])
})

test("each key has its own buffer, so one account's events never reach another", async () => {
  const mock = await startMock((_, response) => refuse(response, 503))
  const under = (apiKey) => connect(mock, { apiKey, bufferPath: undefined })
  const first = under('first')
  await first.call()
  await first.g.close()
  mock.answer = undefined
  const second = under('second')
  await second.call()
  await second.g.close()
  expect(mock.accepted).toEqual(second.ids())
  await under('first').g.close()
  expect(mock.accepted).toEqual([...second.ids(), ...first.ids()])
  const hashed = expect.stringMatching(/^[\da-f]{16}\.db$/)
  expect(readdirSync(join(box.folder, '.garner'))).toEqual([hashed, hashed])
})

test('turned off, it sends nothing, not even what is waiting', async () => {
  const mock = await startMock((_, response) => refuse(response, 503))
  const on = connect(mock, { bufferPath: box.path })
  await on.call()
  await on.g.close()
  mock.requests.length = 0
  const off = connect(mock, { bufferPath: box.path, enabled: false, manifestFile: 'absent.json' })
  await off.call()
  await off.g.close()
  expect([mock.requests, off.warnings]).toEqual([[], []])
})
