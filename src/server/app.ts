import { BadRequestError, InternalServerError } from '../core/protocol/errors'
import { waitAtMost } from '../core/util/waiting'
import { describeError } from '../core/util/warnings'
import { ensureDefaultAccount } from '../service/accounts'
import { openStore } from '../service/database/open'
import { checkAdminKey, ensureAdminKey } from '../service/keys'
import { openSigner } from '../service/signer'
import { createHttpApp, toErrorResponse } from './http'
import { resolveLimits, type ServerLimits } from './limits'
import { createLog, type LogEntry } from './log'
import { checkMetricsToken, createMetrics } from './metrics'
import { Tenants } from './tenants'

/** Background work gets at least this long to stop and release its lease, even if requests used all of `drainMs`. */
const WIND_DOWN_MS = 500

/** The options of `createApp`, which `startServer` takes too. */
export interface AppOptions {
  /** The path of a SQLite file, or a `postgres://` URL. */
  db: string
  /** An admin key for the default account, of 32 characters or more. `GARNER_ADMIN_KEY` unless given. */
  adminKey?: string
  /** A bearer token that can only read `/metrics`, of 32 characters or more. `GARNER_METRICS_TOKEN` unless given. */
  metricsToken?: string
  /** The path that the routes lie under, such as `/garner`. */
  basePath?: string
  /** Overrides for any of the limits, such as `{ requestsPerMinute: 600 }`. */
  limits?: Partial<ServerLimits>
  /** Gets every request, warning and error. Without it, warnings and errors go to the console. */
  log?: (entry: LogEntry) => void
  /** The clock, in epoch milliseconds. Default: `Date.now`. */
  now?: () => number
}

/** A server that has no port of its own. `createApp` makes one. */
export interface GarnerApp {
  /** Answers one request. After `close`, the answer is 503. */
  fetch(request: Request): Promise<Response>
  /** Set on a first start with no `adminKey`. Show it to the operator: it cannot be read again. */
  createdAdminKey: string | undefined
  /** Lets requests in progress finish, stops background work and closes the database. */
  close(): Promise<void>
}

function resolveBasePath(given = ''): string {
  if (!/^(\/[\w.~-]+)*\/?$/.test(given)) throw new BadRequestError('basePath must be a plain path, such as /garner')
  return given.replace(/\/$/, '')
}

/**
 * Opens the database and gives the server as a `fetch` handler, to mount in an application of your own.
 *
 * @example
 * const garner = await createApp({ db: 'garner.db', basePath: '/garner' })
 * hono.all('/garner/*', (c) => garner.fetch(c.req.raw))
 */
export async function createApp(options: AppOptions): Promise<GarnerApp> {
  const limits = resolveLimits(options.limits)
  const basePath = resolveBasePath(options.basePath)
  const adminKey = checkAdminKey(options.adminKey ?? process.env.GARNER_ADMIN_KEY)
  const metricsToken = checkMetricsToken(options.metricsToken ?? process.env.GARNER_METRICS_TOKEN)
  const now = () => Math.floor((options.now ?? Date.now)())
  const log = createLog(now, options.log)
  const onBroken = (error: unknown) => log('warn', `A database connection broke: ${describeError(error)}`)
  const { db, close: closeStore } = await openStore(options.db, onBroken, limits)

  async function prepare() {
    const signer = await openSigner(db)
    return { signer, ...(await ensureAdminKey(await ensureDefaultAccount({ db, now }), adminKey)) }
  }
  const { signer, created, warning } = await prepare().catch(async (error) => {
    await closeStore()
    throw error
  })
  if (warning) log('warn', warning)

  const metrics = createMetrics()
  const tenants = new Tenants({ db, now, turnMs: limits.databaseMs }, limits.eventIds, log, metrics)
  const http = createHttpApp({ db, now, tenants, signer, limits, log, basePath, metrics, metricsToken })
  const inProgress = new Set<Promise<Response>>()
  let closed: Promise<void> | undefined

  async function close() {
    const start = performance.now()
    await waitAtMost(limits.drainMs, Promise.allSettled(inProgress))
    await waitAtMost(Math.max(WIND_DOWN_MS, limits.drainMs - (performance.now() - start)), tenants.close())
    await closeStore()
  }

  return {
    createdAdminKey: created,
    async fetch(request) {
      if (closed) return toErrorResponse(new InternalServerError('The server is stopping', { status: 503 }))
      const response = Promise.resolve(http.fetch(request))
      inProgress.add(response)
      return response.finally(() => inProgress.delete(response))
    },
    close: () => (closed ??= close()),
  }
}
