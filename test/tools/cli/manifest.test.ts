import { readdirSync, readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { listMarkers } from '../../learning/optimizer/learning/support'
import { garner, serve } from '../../server/support'
import { gpt, MINUTE } from '../simulator/support'
import { application, ask, CLAUDE, home, inHome, isolate, PLACES, pass, saved, worker } from './support'

isolate()

/** A history that ends in a manifest which has learned the long TTL. */
async function learned(place = 'file') {
  const app = await application(place)
  await app.send(ask('First?'))
  await app.learn()
  for (let index = 0; index < 40; index++) await app.send(ask(`Question ${index}?`), undefined, 20 * MINUTE)
  await app.learn()
  const { manifests } = await app.g.manifest.getHistory('anthropic', CLAUDE)
  const versions = manifests.map(({ manifest_version }) => manifest_version)
  return { ...app, versions, newest: versions[0], oldest: versions.at(-1) }
}

/** The first call of a process that has no stored data and no server. */
async function coldStart(options) {
  const { g, events, warnings } = worker({ bufferPath: ':memory:', ...options })
  const { response } = await g.call(ask('Cold?'), (sent) => ({ sent }))
  return { version: events[0].manifest_version, markers: listMarkers(response.sent), warnings }
}

describe.for(PLACES)('on a %s', (place) => {
  test('list, show and diff tell the history', async () => {
    const { data, run, versions, newest, oldest } = await learned(place)
    const listed = async (...args) =>
      (await data('manifest', 'list', ...args)).manifests.map(({ manifest_version }) => manifest_version)
    expect(oldest).not.toBe(newest)
    expect(await listed()).toEqual([newest])
    expect(await listed(CLAUDE)).toEqual(versions)
    expect(await listed(`anthropic/${CLAUDE}`)).toEqual(versions)
    expect((await run('manifest', 'list')).stdout).toMatch(new RegExp(`${newest.slice(0, 12)} .* in force`))

    expect((await data('manifest', 'show', CLAUDE)).manifest.manifest_version).toBe(newest)
    expect((await run('manifest', 'show', CLAUDE, oldest.slice(0, 8))).stdout).toMatch(
      new RegExp(`^Version +${oldest}$.*^State +not in force$`, 'ms'),
    )

    const prefixes = async (from, to) =>
      (await data('manifest', 'diff', CLAUDE, from, to)).changes.find(({ part }) => part === 'Shared prefixes')
    const { added } = await prefixes(oldest, newest)
    expect(added).toHaveLength(1)
    expect(await prefixes(newest, oldest)).toMatchObject({ added: [], removed: added })
    expect(await data('manifest', 'diff', CLAUDE)).toMatchObject({ from: versions[1], to: newest })
    expect((await run('manifest', 'diff', CLAUDE, oldest)).stdout).toMatch(/^Shared prefixes +1 added$/m)
    expect((await run('manifest', 'diff', CLAUDE, newest, newest)).stdout).toContain('No differences')
  })

  test('a running worker follows pin and unpin, and export follows too', async () => {
    const { g, send, events, data, run, oldest } = await learned(place)
    async function versionAfterRefresh() {
      pass(6 * MINUTE)
      await g.flush()
      await send(ask('Now?'))
      return events.at(-1).manifest_version
    }
    await data('manifest', 'pin', CLAUDE, oldest.slice(0, 8))
    expect(await versionAfterRefresh()).toBe(oldest)
    expect((await run('manifest', 'list')).stdout).toContain('pinned')
    expect((await data('manifest', 'export')).manifests).toMatchObject([{ manifest_version: oldest }])

    expect((await run('manifest', 'unpin', CLAUDE)).stdout).toContain('Unpinned')
    expect(await versionAfterRefresh()).not.toBe(oldest)
    expect(await run('manifest', 'unpin', CLAUDE)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('was not pinned'),
    })
  })

  test('an export gives a cold start what was learned, from its first call', async () => {
    const { data, run, newest } = await learned(place)
    const manifestFile = inHome('manifests.json')
    expect(await data('manifest', 'export', manifestFile)).toMatchObject({ signed: place === 'server' })
    expect((await coldStart({})).markers).not.toContain('system.0 1h')
    expect(await coldStart({ manifestFile })).toEqual({ version: newest, markers: ['system.0 1h'], warnings: [] })
    for (const file of [[], ['-']]) {
      expect((await run('manifest', 'export', ...file)).stdout).toBe(readFileSync(manifestFile, 'utf8'))
    }
  })
})

test("manifestPublicKey accepts a server's export, but not an edited one or another server's", async () => {
  const { run, newest } = await learned('server')
  const manifestFile = inHome('manifests.json')
  await run('manifest', 'export', manifestFile)
  const manifestPublicKey = (await run('manifest', 'public-key')).stdout
  expect(await coldStart({ manifestFile, manifestPublicKey })).toMatchObject({ version: newest, warnings: [] })

  const edited = JSON.parse(readFileSync(manifestFile, 'utf8'))
  edited.manifests[0].policy.token_scale += 0.1
  const other = await serve()
  const { key } = await other.newKey('manifest:read')
  const othersKey = (await garner('manifest', 'public-key', '--url', other.url, '--key', key)).stdout
  for (const options of [
    { manifestFile: saved('edited.json', edited), manifestPublicKey },
    { manifestFile, manifestPublicKey: othersKey },
  ]) {
    const { version, warnings } = await coldStart(options)
    expect(version).not.toBe(newest)
    expect(warnings).toEqual([expect.stringContaining('not signed')])
  }
})

test('export replaces an earlier export, and no other file', async () => {
  const { send, learn, run, bufferPath } = await application()
  await send(ask('Hey.'))
  await send(gpt())
  await learn()
  const path = saved('manifests.json', '')
  const modelsAfter = async (...args) => {
    await run('manifest', 'export', path, ...args)
    return JSON.parse(readFileSync(path, 'utf8')).manifests.map(({ model }) => model)
  }
  expect(await modelsAfter()).toHaveLength(2)
  expect(await modelsAfter('--model', CLAUDE)).toEqual([CLAUDE])

  for (const other of [bufferPath, saved('package.json', { name: 'app' }), saved('log.json', [ask('Hey.')])]) {
    const before = readFileSync(other)
    expect(await run('manifest', 'export', other)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('not an earlier export'),
    })
    expect(readFileSync(other).equals(before)).toBe(true)
  }
  expect((await run('manifest', 'export', inHome('no/such.json'))).stderr).toContain('folder does not exist')
  expect(readdirSync(home.folder).filter((name) => name.endsWith('.tmp'))).toEqual([])
})

test('what is missing or ambiguous is named', async () => {
  const { g, send, learn, run } = await application()
  const failure = async (...args) => {
    const { code, stderr } = await run('manifest', ...args)
    return `${code} ${stderr}`
  }
  await g.manifest.listAll()
  expect(await run('manifest', 'list')).toMatchObject({ code: 0, stdout: expect.stringContaining('no manifests yet') })
  expect(await failure('export')).toMatch(/^1 .*no manifests yet/)

  await send(ask('Hey.'))
  await learn()
  expect(await failure('show', 'gpt-4o')).toMatch(/^1 .*no manifest for gpt-4o/)
  expect(await failure('pin', CLAUDE, 'zzz')).toMatch(/^1 .*No version begins with "zzz"/)
  expect(await failure('pin', CLAUDE, '')).toMatch(/^1 .*No version/)
  expect(await failure('diff', CLAUDE)).toMatch(/^1 .*only one manifest/)
  expect(await failure('public-key')).toMatch(/^2 .*Only a server signs/)

  await send(ask('Hey.'), { provider: 'vertex' })
  await learn()
  expect(await failure('pin', CLAUDE)).toMatch(/^2 .*Several providers.*vertex\//)
})
