// Stores a file of each format as today's code writes it. Run it once for each release that changes a format, and add
// the folder's name to `RELEASES` in stored.test.ts. Never record a released folder again. It needs pg_dump.
//
//   npx tsx test/upgrade/record.ts v3 postgres://127.0.0.1/an_empty_database
import { execFileSync } from 'node:child_process'
import { createPrivateKey, createPublicKey } from 'node:crypto'
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { Garner, sqliteMemoStorage } from '../../src/index'
import { startServer } from '../../src/server'
import { openStore } from '../../src/service/database/open'
import { runProgram } from '../../src/tools/cli/program'
import { respond, VendorSimulator } from '../support/vendor/simulator'
import { recordConversations } from './record-conversations'
import { recordOutage } from './record-outage'
import { ADMIN_KEY, MODEL, PAUSE_MS, request, START_MS, TAGS } from './traffic'

const SENT = 30
const UNSENT = 3

const [release, postgresUrl] = process.argv.slice(2)
if (!release || !postgresUrl) throw new Error('Give a name for the release, and the URL of an empty database')
const target = new URL(`${release}/`, import.meta.url)
mkdirSync(target)
const scratch = mkdtempSync(join(tmpdir(), 'garner-record-'))
const inScratch = (name) => join(scratch, name)
const save = (name, content) => writeFileSync(new URL(name, target), name.endsWith('.gz') ? gzipSync(content) : content)
const saveJson = (name, value) => save(name, `${JSON.stringify(value, null, 2)}\n`)

/** Ed25519 from a seed of zeros: anybody can make it. */
const signingKey = createPrivateKey({
  key: Buffer.concat([Buffer.from('302e020100300506032b657004220420', 'hex'), Buffer.alloc(32)]),
  format: 'der',
  type: 'pkcs8',
})

const clock = { now: START_MS }
Date.now = () => clock.now

/** One vendor account. What it billed is what the tests hold Garner's figures to. */
function vendor() {
  const simulator = new VendorSimulator()
  const bills = []
  clock.now = START_MS
  function send(params) {
    const bill = simulator.bill('anthropic', params, clock.now)
    bills.push({ ...bill.usage, cost_usd: bill.cost.input + bill.cost.output })
    return respond('anthropic', params, bill)
  }
  /** The sums of the calls that this run makes. */
  async function run(g, count) {
    const first = bills.length
    for (let index = first; index < first + count; index++, clock.now += PAUSE_MS) {
      await g.call(request(index), send, { tags: TAGS })
      await g.flush()
      if (index === SENT - 10) await g.optimization.trigger(...MODEL)
    }
    const sums = { calls: count }
    for (const bill of bills.slice(first)) for (const name in bill) sums[name] = (sums[name] ?? 0) + bill[name]
    return sums
  }
  return { send, run }
}

async function learn(account, options) {
  const g = new Garner(options)
  const sent = await account.run(g, SENT)
  const { manifest_version } = (await g.manifest.get(...MODEL)).data
  await g.manifest.pin(...MODEL, manifest_version)
  await g.close()
  return { sent, manifest_version }
}

/** The server has stopped, so these events stay in the buffer. */
async function leaveUnsent(account, baseUrl, bufferPath) {
  const g = new Garner({ baseUrl, apiKey: ADMIN_KEY, bufferPath, maxRetries: 0, logger: { warn() {} } })
  await g.ready()
  const unsent = await account.run(g, UNSENT)
  await g.close()
  return unsent
}

async function recordServer(db, bufferPath) {
  const store = await openStore(db, console.error)
  const value = signingKey.export({ type: 'pkcs8', format: 'pem' }).toString()
  await store.db.insertInto('service_secrets').values({ name: 'manifest-signing-key:ed25519', value }).execute()
  await store.close()

  const account = vendor()
  const server = await startServer({ db, adminKey: ADMIN_KEY })
  const options = { baseUrl: server.url, apiKey: ADMIN_KEY, bufferPath }
  const learned = await learn(account, options)
  const admin = new Garner({ ...options, bufferPath: ':memory:' })
  await admin.account.revokeApiKey((await admin.account.createApiKey('retired', ['ingest'])).id)
  await admin.close()
  Object.assign(process.env, { GARNER_BASE_URL: server.url, GARNER_API_KEY: ADMIN_KEY })
  await runProgram(['manifest', 'export', `${bufferPath}.json`], { stdout() {}, stderr: console.error })
  for (const name of ['GARNER_BASE_URL', 'GARNER_API_KEY']) delete process.env[name]
  await server.close()
  return { url: server.url, figures: { ...learned, unsent: await leaveUnsent(account, server.url, bufferPath) } }
}

async function recordEmbedded(bufferPath, stoppedUrl) {
  const account = vendor()
  const learned = await learn(account, { bufferPath })
  return { ...learned, unsent: await leaveUnsent(account, stoppedUrl, bufferPath) }
}

async function recordMemo(memoStorage) {
  const g = new Garner({ bufferPath: ':memory:', memoStorage, memoStorageTimeout: 10_000 })
  const { response } = await g.call(request(0), vendor().send, { memoize: { ttlSeconds: 600 } })
  await g.close()
  return response
}

/** Sends a copy of the outage's buffer to a server on `db`, or else makes the copy an embedded file. */
async function deliverOutage(name, db = undefined) {
  const bufferPath = inScratch(name)
  copyFileSync(inScratch('outage-buffer.db'), bufferPath)
  const server = db && (await startServer({ db, adminKey: ADMIN_KEY }))
  const g = new Garner({ bufferPath, ...(server && { baseUrl: server.url, apiKey: ADMIN_KEY }) })
  await g.ready()
  await g.flush()
  await g.close()
  await server?.close()
}

function savePostgres(name) {
  const dump = execFileSync('pg_dump', ['--inserts', '--no-owner', '--no-privileges', postgresUrl], {
    encoding: 'utf8',
  })
  // Without its comments and psql commands, any client can run it.
  save(name, dump.replace(/^(--( .*)?|\\.*)\n/gm, ''))
}

const saveSqlite = (...names) => {
  for (const name of names) save(`${name}.db.gz`, readFileSync(inScratch(`${name}.db`)))
}

const server = await recordServer(inScratch('server.db'), inScratch('remote-buffer.db'))
const postgres = await recordServer(postgresUrl, inScratch('other-buffer.db'))
const embedded = await recordEmbedded(inScratch('embedded.db'), server.url)
const memoFile = sqliteMemoStorage(inScratch('memo.db'))
const response = await recordMemo(memoFile)
await memoFile.close()
await recordMemo({ get() {}, set: (key, value) => saveJson('memo-entry.json', { key, value }) })

saveSqlite('embedded', 'remote-buffer', 'server', 'memo')
savePostgres('postgres.sql.gz')

// The outage comes on top of what the PostgreSQL database already holds.
clock.now = START_MS
const outage = await recordOutage(clock, server.url, inScratch('outage-buffer.db'))
await deliverOutage('outage-embedded.db')
await deliverOutage('to-sqlite.db', inScratch('outage-server.db'))
await deliverOutage('to-postgres.db', postgresUrl)
saveSqlite('outage-buffer', 'outage-embedded', 'outage-server')
savePostgres('outage-postgres.sql.gz')

const conversations = {}
for (const [name, options] of Object.entries({ default: {}, always: { rewrite: 'always' } })) {
  clock.now = START_MS
  conversations[name] = await recordConversations(clock, { ...options, bufferPath: inScratch(`forms-${name}.db`) })
  saveSqlite(`forms-${name}`)
}
saveJson('conversations.json.gz', conversations)

save('manifests.json.gz', readFileSync(inScratch('remote-buffer.db.json')))
const publicKey = createPublicKey(signingKey).export({ type: 'spki', format: 'pem' })
saveJson('expected.json', { publicKey, embedded, server: server.figures, postgres: postgres.figures, outage, response })
rmSync(scratch, { recursive: true })
