import { generateKeyPairSync } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { signManifest } from '../../../../src/core/protocol/signature'
import { openDatabase } from '../../../../src/storage/sqlite'
import { toGpt } from '../../client/support'
import { useSandbox } from '../sandbox'
import { connect, MODEL, manifestOf, refuse, serve, startMock } from './support'

const box = useSandbox()
const { publicKey, privateKey } = generateKeyPairSync('ed25519')
const manifestPublicKey = publicKey.export({ type: 'spki', format: 'pem' })
const der = publicKey.export({ type: 'spki', format: 'der' })

function fileOf(content) {
  const path = join(box.folder, 'manifests.json')
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content))
  return path
}

/** The version in force once a call has been made and all that is due has been done. */
async function refreshed({ g, call, clock }) {
  clock.now += 300_000
  await call()
  await g.flush()
  return call()
}

const acked = (mock) => mock.to('/v1/manifest/ack').map(({ body }) => body.manifest_version)

test('a cold start fetches its manifest in its first flush, then asks by ETag, and acknowledges each once', async () => {
  const mock = await startMock()
  const worker = connect(mock, { bufferPath: ':memory:' })
  expect(await refreshed(worker)).toBe('v1')
  expect(await refreshed(worker)).toBe('v1')
  mock.manifest = manifestOf('v2')
  expect(await refreshed(worker)).toBe('v2')
  await worker.g.flush()
  expect(mock.to('/v1/manifest').map(({ headers }) => headers['if-none-match'])).toEqual([undefined, '"v1"', '"v1"'])
  expect([acked(mock), worker.warnings]).toEqual([['v1', 'v2'], []])
})

test('a refused manifest leaves the old one in force, and its ETag too', async () => {
  const mock = await startMock()
  const worker = connect(mock)
  await refreshed(worker)
  mock.manifest = manifestOf('v2', { cache_train: 7 })
  expect(await refreshed(worker)).toBe('v1')
  mock.manifest = manifestOf('v2')
  expect(await refreshed(worker)).toBe('v2')
  expect(worker.warnings).toHaveLength(1)
})

test('an outage is met with one request, however many models are due', async () => {
  const mock = await startMock((_, response) => response.socket.resetAndDestroy())
  const { g } = connect(mock)
  for (const model of ['gpt-5', 'gpt-5-mini', 'gpt-4o']) g.explain(toGpt({ model }))
  await g.flush()
  expect(mock.requests.filter(({ url }) => url.startsWith('/v1/manifest?'))).toHaveLength(1)
})

describe('manifestFile', () => {
  const pinned = manifestOf('pinned')

  test.each([
    ['an export', { format_version: 1, manifests: [pinned] }],
    ['an array', [pinned]],
    ['a bare manifest', pinned],
    ['a manifest that names no model', { ...pinned, provider: undefined, model: undefined }],
  ])('%s is in force from the very first call, and is never replaced', async (_, content) => {
    const mock = await startMock()
    for (const server of [mock, undefined]) {
      const worker = connect(server, { manifestFile: fileOf(content) })
      expect(await worker.call()).toBe('pinned')
      expect(await refreshed(worker)).toBe('pinned')
      expect(worker.warnings).toEqual([])
    }
    expect([mock.to('/v1/manifest'), acked(mock)]).toEqual([[], ['pinned']])
  })

  test('a model that it leaves out is served by the server', async () => {
    const worker = connect(await startMock(), { manifestFile: fileOf([{ ...pinned, model: 'another' }]) })
    expect(await refreshed(worker)).toBe('v1')
  })

  test.each([
    ['missing', () => join(box.folder, 'absent.json'), 'ENOENT'],
    ['a folder', () => box.folder, 'not a file'],
    ['not JSON', () => fileOf('hunter2'), 'not JSON'],
    ['other JSON', () => fileOf({ password: 'hunter2' }), 'not a manifest'],
    ['of a newer format', () => fileOf({ format_version: 2, manifests: [pinned] }), 'newer'],
    ['invalid deep inside', () => fileOf({ ...pinned, policy: { mode: 'hunter2' } }), 'policy.mode'],
  ])('one that is %s warns once, and the server takes over', async (_, make, cause) => {
    const worker = connect(await startMock(), { manifestFile: make() })
    expect(await refreshed(worker)).toBe('v1')
    expect(worker.warnings).toEqual([expect.stringContaining(cause)])
    expect(worker.warnings[0]).not.toContain('hunter2')
  })
})

describe('manifestPublicKey', () => {
  const genuine = signManifest(manifestOf('signed', { field_of_a_later_release: 1 }), privateKey)

  test.each([
    ['PEM', manifestPublicKey],
    ['PEM on one line', manifestPublicKey.replaceAll('\n', '\\n')],
    ['SPKI', der.toString('base64')],
    ['raw', der.subarray(-32).toString('base64')],
  ])('may be %s', async (_, key) => {
    expect(await connect(undefined, { manifestPublicKey: key, manifestFile: fileOf(genuine) }).call()).toBe('signed')
  })

  test.each([
    ['unsigned', manifestOf('forged')],
    ['signed by another', signManifest(manifestOf('forged'), generateKeyPairSync('ed25519').privateKey)],
    ['edited', { ...genuine, memoization: { ...genuine.memoization, max_ttl_seconds: 1e9 } }],
    ["another model's", signManifest(manifestOf('forged', { model: 'another' }), privateKey)],
  ])('a manifest that is %s is refused, from a file and from the server', async (_, forged) => {
    const mock = Object.assign(await startMock(), { manifest: forged })
    const worker = connect(mock, { manifestPublicKey, manifestFile: fileOf(forged) })
    expect(await worker.call()).toBeNull()
    expect(await refreshed(worker)).toBeNull()
    expect(worker.warnings.at(-1)).toContain('Refused a manifest')
    expect(acked(mock)).toEqual([])
  })

  test('the copy on disk serves through an outage, unless it was edited', async () => {
    const mock = Object.assign(await startMock(), { manifest: genuine })
    const options = { manifestPublicKey, bufferPath: box.path }
    expect(await refreshed(connect(mock, options))).toBe('signed')
    mock.answer = (_, response) => refuse(response, 503)
    async function restart() {
      const { g, call } = connect(mock, options)
      await g.ready()
      return call()
    }
    expect(await restart()).toBe('signed')
    openDatabase(box.path).exec("UPDATE buffer_manifests SET body = replace(body, '3600', '9999')").close()
    expect(await restart()).toBeNull()
  })

  test("the real server's manifests pass, live and exported, and it learns which one a worker runs", async () => {
    const server = await serve(box.path)
    const { public_key } = await server.read('/v1/manifest/public-key')
    const worker = connect(server, { manifestPublicKey: public_key })
    await worker.call(5)
    await worker.g.optimization.trigger(...MODEL)
    const { manifests } = await worker.g.manifest.listAll()
    const [{ manifest_version }] = manifests
    expect(await worker.call()).toBe(manifest_version)
    await worker.g.flush()
    expect((await server.read('/v1/manifest/acks')).acks).toMatchObject([{ model: MODEL[1], manifest_version }])
    const manifestFile = fileOf({ format_version: 1, manifests })
    expect(await connect(undefined, { manifestPublicKey: public_key, manifestFile }).call()).toBe(manifest_version)
    expect(worker.warnings).toEqual([])
  })
})
