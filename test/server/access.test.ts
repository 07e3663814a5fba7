import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parse } from 'valibot'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { ROUTES } from '../../src/server/routes'
import { SCOPES } from '../../src/service/keys'
import { event, START, times, trace } from '../service/fixtures'
import { createDatabase, findPostgres } from '../support/services'
import { client, garner, OF_MODEL, openServer, refused, untilOptimized } from './support'

const postgresUrl = await findPostgres()

/** Written out apart from the route table, so that a wrong scope there fails here. */
function scopeOf(endpoint) {
  const rules = [
    [/ \/v1\/(account|manifest\/public-key)$/, 'any'],
    [/\/api-keys/, 'admin'],
    [/^POST \/v1\/(ingest|errors)$/, 'ingest'],
    [/\/optimize|\/(un)?pin$/, 'optimize'],
    [/\/telemetry\/|\/usage$|\/acks$|^GET \/v1\/errors$/, 'telemetry:read'],
    [/\/manifest/, 'manifest:read'],
  ]
  return rules.find(([pattern]) => pattern.test(endpoint))[1]
}

async function temporaryFile() {
  const folder = mkdtempSync(join(tmpdir(), 'garner-server-'))
  return { url: join(folder, 'server.db'), drop: () => rmSync(folder, { recursive: true }) }
}

describe.for(postgresUrl ? ['SQLite', 'PostgreSQL'] : ['SQLite'])('on %s', (kind) => {
  const own = { keys: {} }
  let database = null
  let server = null
  let stranger = null
  let revoked = null

  /** One input suits every route, since each takes only the fields that it knows. */
  function request(send, { method, path }, mark) {
    if (method !== 'POST')
      return send(`${method} ${path.replace(':id', own.spare.id)}?${new URLSearchParams(OF_MODEL)}`)
    return send(`POST ${path}`, {
      ...OF_MODEL,
      account_id: own.id,
      events: [event({ model: mark, event_id: mark })],
      version: own.version,
      manifest_version: mark,
      errors: [{ kind: mark, message: mark, timestamp: START }],
      name: mark,
      scopes: ['ingest'],
    })
  }
  const routeAt = (endpoint) => ROUTES.find((route) => route.endpoint === endpoint)
  const reads = ROUTES.filter((route) => route.method === 'GET')
  const readAll = (send) => Promise.all(reads.map(async (route) => (await request(send, route)).body))

  beforeAll(async () => {
    database = await (kind === 'SQLite' ? temporaryFile() : createDatabase(postgresUrl))
    server = await openServer({ db: database.url })
    const { admin, newKey } = server
    for (const scope of SCOPES) own.keys[scope] = await newKey(scope)
    own.spare = await newKey('ingest')
    revoked = await newKey('admin')
    await admin(`DELETE /v1/account/api-keys/${revoked.id}`)
    own.id = (await admin('GET /v1/account')).body.id
    await admin('POST /v1/ingest', { events: times(20, (i) => event({ trace: trace(i), tags: { team: 'private' } })) })
    await untilOptimized(admin)
    own.version = (await request(admin, routeAt('GET /v1/manifest'))).body.manifest_version
    for (const endpoint of ['POST /v1/manifest/pin', 'POST /v1/manifest/ack', 'POST /v1/errors']) {
      expect((await request(admin, routeAt(endpoint), 'private')).status).toBe(200)
    }
    const { json } = await garner('accounts', 'create', 'stranger', '--db', database.url, '--json')
    stranger = client(server.url, json.data.admin_key.key)
  })

  afterAll(async () => {
    await server?.close()
    await database?.drop()
  })

  test.for(ROUTES)('$endpoint refuses no key, an unknown key, a revoked key and every wrong scope', async (route) => {
    for (const send of [client(server.url, ''), client(server.url, `grn_live_${'0'.repeat(48)}`), revoked.send]) {
      expect(await request(send, route, 'refused')).toMatchObject(refused(401, 'UNAUTHORIZED'))
    }
    const needed = scopeOf(route.endpoint)
    for (const scope of SCOPES.filter((each) => needed !== 'any' && each !== needed && each !== 'admin')) {
      expect(await request(own.keys[scope].send, route, 'refused')).toMatchObject(refused(403, 'FORBIDDEN', needed))
    }
  })

  test("another account's key reads nothing of this one's, on any route", async () => {
    const marks = ['private', '"head"', '"completed"', '"calls":20', own.id, own.version, own.spare.id]
    const [mine, theirs] = [JSON.stringify(await readAll(server.admin)), JSON.stringify(await readAll(stranger))]
    for (const mark of marks) {
      expect(mine).toContain(mark)
      expect(theirs).not.toContain(mark)
    }
  })

  test.for(ROUTES)("$endpoint changes nothing here with another account's key", async (route) => {
    const before = await readAll(server.admin)
    const namesOurs = route.method === 'DELETE' || route.path.endsWith('/pin')
    expect((await request(stranger, route, 'theirs')).status).toBe(namesOurs ? 404 : 200)
    expect(await readAll(server.admin)).toEqual(before)
  })

  test.for(ROUTES)('$endpoint answers the right scope as the description says', async (route) => {
    const { send } = own.keys[scopeOf(route.endpoint)] ?? own.keys.ingest
    const { status, body } = await request(send, route, 'allowed')
    expect(status).toBe(200)
    expect(body).toMatchObject(parse(route.answer, body))
  })
})
