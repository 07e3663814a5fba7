// Finds the real services that some tests need:
//
//   const redisUrl = await findRedis()
//   describe.skipIf(!redisUrl)('…', () => { … })
import { randomBytes } from 'node:crypto'
import { accessSync, constants, existsSync } from 'node:fs'
import { userInfo } from 'node:os'
import { delimiter, join } from 'node:path'
import { onTestFinished } from 'vitest'

const CONNECT_MS = 10_000
const CHROMIUM_NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable']

/** A service that is missing skips its tests, unless it was named by its variable or all services are required. */
async function find(name: string, variable: string, usual: string, check: (place: string) => unknown) {
  const named = process.env[variable]
  try {
    await check(named || usual)
    return named || usual
  } catch (cause) {
    const missing = `${name} is not available (${Object(cause).message})`
    if (named) throw new Error(`${missing}. Check ${variable}.`, { cause })
    if (process.env.GARNER_TEST_REQUIRE_SERVICES === '1') throw new Error(`${missing}. Set ${variable}.`, { cause })
    // A reporter may hide the console of a file whose tests all pass or skip.
    process.stderr.write(`SKIPPING the tests that need ${name}: ${missing}. Set ${variable} to run them.\n`)
    return undefined
  }
}

/** A Redis URL. The server may be shared: use a key prefix of your own. */
export const findRedis = () =>
  find('Redis', 'GARNER_TEST_REDIS_URL', 'redis://127.0.0.1:6379', async (url) => {
    const { Redis } = await import('ioredis')
    const redis = new Redis(url, { lazyConnect: true, retryStrategy: null, commandTimeout: CONNECT_MS })
    try {
      await new Promise((resolve, reject) => redis.on('error', reject).ping().then(resolve, reject))
    } finally {
      redis.disconnect()
    }
  })

async function queryPostgres(url: string, sql: string) {
  const { default: pg } = await import('pg')
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: CONNECT_MS })
  try {
    await client.connect()
    return (await client.query(sql)).rows
  } finally {
    await client.end()
  }
}

/** A PostgreSQL URL, to be given to `freshDatabase` or `createDatabase`. */
export const findPostgres = () =>
  find(
    'PostgreSQL',
    'GARNER_TEST_POSTGRES_URL',
    `postgres://${encodeURIComponent(userInfo().username)}@127.0.0.1:5432/postgres`,
    async (url) => {
      const sql = 'SELECT 1 FROM pg_roles WHERE rolname = current_user AND (rolcreatedb OR rolsuper)'
      if ((await queryPostgres(url, sql)).length === 0) throw new Error('its user may not create databases')
    },
  )

/** An empty database, for `beforeAll` and `afterAll`. Close your connections before `drop`, which cuts them. */
export async function createDatabase(postgresUrl: string) {
  const name = `garner_test_${randomBytes(8).toString('hex')}`
  await queryPostgres(postgresUrl, `CREATE DATABASE ${name} TEMPLATE template0`)
  const url = new URL(postgresUrl)
  url.pathname = name
  return { url: url.href, drop: () => queryPostgres(postgresUrl, `DROP DATABASE IF EXISTS ${name} WITH (FORCE)`) }
}

/** The URL of an empty database that lasts as long as the running test. */
export async function freshDatabase(postgresUrl: string) {
  const { url, drop } = await createDatabase(postgresUrl)
  onTestFinished(async () => void (await drop()))
  return url
}

/** The browser's path, for Playwright's `executablePath`. */
export function findChromium() {
  const folders = (process.env.PATH ?? '').split(delimiter)
  const onPath = CHROMIUM_NAMES.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync)
  return find('Chromium', 'GARNER_TEST_CHROMIUM', onPath ?? '', (path) => {
    if (!path) throw new Error('it is not on the PATH')
    accessSync(path, constants.X_OK)
  })
}
