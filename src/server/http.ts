import { type Context, Hono } from 'hono'
import {
  AuthenticationError,
  BadRequestError,
  GarnerError,
  InternalServerError,
  NotFoundError,
  PermissionDeniedError,
} from '../core/protocol/errors'
import { sha256 } from '../core/util/sha256'
import { withDeadline } from '../core/util/waiting'
import { describeError } from '../core/util/warnings'
import { isDefaultAccount, type StoreScope } from '../service/accounts'
import { countAlerts } from '../service/alerts'
import { DatabaseUnavailableError } from '../service/database/deadlines'
import { type AccountKey, allows } from '../service/keys'
import { countPendingEvents } from '../service/run-state'
import type { Signer } from '../service/signer'
import { isBusy } from '../storage/sqlite'
import { createKeyFinder, readSecrets } from './access'
import { readJson } from './body'
import { createBuckets, createByteBudget, RetryLaterError, type ServerLimits } from './limits'
import type { Log } from './log'
import type { Metrics } from './metrics'
import type { Route } from './route'
import { ROUTES } from './routes'
import type { Tenants } from './tenants'

interface Parts extends StoreScope {
  tenants: Tenants
  signer: Signer
  limits: ServerLimits
  log: Log
  basePath: string
  metrics: Metrics
  metricsToken: string | undefined
}

type Env = { Variables: { route?: string; key?: AccountKey } }

export function toErrorResponse(error: GarnerError): Response {
  const headers = new Headers()
  if (error instanceof RetryLaterError) headers.set('retry-after', String(error.seconds))
  if (error instanceof AuthenticationError) headers.set('www-authenticate', 'Bearer')
  return Response.json({ error: { code: error.code, message: error.message } }, { status: error.status, headers })
}

const isRefusal = (error: unknown): error is GarnerError => error instanceof GarnerError && !!error.status

const unavailable = (message: string) => new InternalServerError(message, { status: 503 })

/** What the caller is told. The cause of a failure goes only to the log. */
function toPublicError(error: unknown): GarnerError {
  if (isRefusal(error)) return error
  if (error instanceof DatabaseUnavailableError || isBusy(error)) return unavailable('The database does not answer')
  return new InternalServerError('The server failed. Its log has the cause')
}

/** Gives `read` a deadline. Callers share a read in progress, so that probes of a stuck database do not pile up. */
function createProbe<T>(ms: number, read: () => Promise<T>): () => Promise<T> {
  let reading: Promise<T> | undefined
  const share = () =>
    (reading ??= read().finally(() => {
      reading = undefined
    }))
  return () => withDeadline(ms, share)
}

export function createHttpApp({ db, now, tenants, signer, limits, log, basePath, metrics, metricsToken }: Parts) {
  const identify = createKeyFinder({ db, now }, limits)
  const requests = createBuckets(limits.requestsPerMinute, now)
  const openBudget = createByteBudget(limits.pendingBytes)

  async function authorize(c: Context<Env>, scope: Route['scope']): Promise<AccountKey> {
    const key = await identify(readSecrets(c.req.header('authorization')))
    c.set('key', key)
    const seconds = requests.take(key.id)
    if (seconds > 0) {
      throw new RetryLaterError(`This key is over its limit of ${limits.requestsPerMinute} requests a minute`, seconds)
    }
    if (key.revoked_at) throw new AuthenticationError('The API key has been revoked')
    if (scope !== 'any' && !allows(key, scope)) throw new PermissionDeniedError(`The API key lacks the scope ${scope}`)
    return key
  }

  /**
   * Metrics cover every account, so only the operator may read them. The token works even when the database is down.
   */
  async function authorizeOperator(c: Context<Env>): Promise<void> {
    const hashes = readSecrets(c.req.header('authorization')).map((secret) => sha256(secret))
    if (metricsToken && hashes.includes(sha256(metricsToken))) return
    const key = await authorize(c, 'any')
    if (isDefaultAccount(key.account_id) && allows(key, 'admin')) return
    throw new PermissionDeniedError('Metrics need GARNER_METRICS_TOKEN, or an admin key of the default account')
  }

  async function serve(c: Context<Env>, route: Route): Promise<Response> {
    c.set('route', route.path)
    const key = await authorize(c, route.scope)
    let timer: NodeJS.Timeout | undefined
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(unavailable(`No answer was ready in ${limits.answerMs} ms`)), limits.answerMs)
    })
    return Promise.race([run(c, route, key), late]).finally(() => clearTimeout(timer))
  }

  async function run(c: Context<Env>, route: Route, key: AccountKey): Promise<Response> {
    const budget = openBudget(key.account_id)
    try {
      const body =
        (route.method === 'POST' ? await readJson(c.req.raw, limits, budget.hold, route.batch) : undefined) ?? {}
      if (typeof body !== 'object' || Array.isArray(body)) throw new BadRequestError('The body must be a JSON object')
      const scheduleWork = () => tenants.scheduleWork(key.account_id)
      const caller = { ...tenants.get(key.account_id), key, signer, headers: c.req.raw.headers, scheduleWork }
      const answer = await route.run(caller, { ...c.req.query(), ...body, ...c.req.param() })
      return answer instanceof Response ? answer : Response.json(answer)
    } finally {
      budget.release()
    }
  }

  const app = new Hono<Env>()
  app.use(async (c, next) => {
    const start = performance.now()
    await next()
    c.res.headers.set('cache-control', 'no-store')
    c.res.headers.set('x-content-type-options', 'nosniff')
    // Workers compare their clocks with this, so it comes from the clock that dates their events here.
    c.res.headers.set('date', new Date(now()).toUTCString())
    const { route = null, key } = c.var
    const failed = c.error && !isRefusal(c.error)
    const ms = performance.now() - start
    metrics.countRequest(route ?? 'none', c.res.status, ms)
    if (isRefusal(c.error) && c.res.status < 500) metrics.countRefusal(c.error.code)
    log(failed ? 'error' : 'info', failed ? `A request failed: ${describeError(c.error)}` : 'request', {
      method: c.req.method,
      route,
      status: c.res.status,
      duration_ms: Math.round(ms * 10) / 10,
      account_id: key?.account_id,
      key_id: key?.id,
    })
  })
  app.onError((error) => toErrorResponse(toPublicError(error)))
  app.notFound((c) => {
    const error = new NotFoundError(`No such route. ${basePath}/openapi.json lists them`)
    c.error = error
    return toErrorResponse(error)
  })

  for (const route of ROUTES) app.on(route.method, basePath + route.path, (c) => serve(c, route))
  const probe = createProbe(limits.healthMs, () => db.selectFrom('service_schema').select('version').execute())
  app.get(`${basePath}/healthz`, async (c) => {
    c.set('route', '/healthz')
    await probe().catch((error) => {
      log('error', `The database does not answer: ${describeError(error)}`)
      throw unavailable('The database does not answer')
    })
    return Response.json({ ok: true })
  })
  const readStored = createProbe(limits.healthMs, async () => ({
    pendingEvents: await countPendingEvents(db),
    alerts: await countAlerts(db, now()),
  }))
  app.get(`${basePath}/metrics`, async (c) => {
    c.set('route', '/metrics')
    await authorizeOperator(c)
    return metrics.render(await readStored().catch(() => undefined))
  })
  // The page itself holds no data, so it needs no key.
  app.on('GET', [basePath, `${basePath}/`].filter(Boolean), async (c) => {
    c.set('route', '/')
    return (await import('./dashboard/page')).serveDashboard()
  })
  let description: object | undefined
  app.get(`${basePath}/openapi.json`, async (c) => {
    c.set('route', '/openapi.json')
    description ??= (await import('./openapi')).describeApi()
    return Response.json(description)
  })
  return app
}
