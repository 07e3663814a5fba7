import { type Context, Hono } from 'hono'
import {
  AuthenticationError,
  BadRequestError,
  GarnerError,
  InternalServerError,
  NotFoundError,
  PermissionDeniedError,
} from '../protocol/errors'
import type { StoreScope } from '../service/accounts'
import { type AccountKey, allows, findKey } from '../service/keys'
import type { Signer } from '../service/signer'
import type { Db } from '../storage/service/tables'
import { describeError } from '../util/warnings'
import { readJson } from './body'
import { createByteBudget, createRateLimiter, RetryLaterError, type ServerLimits } from './limits'
import type { Log } from './log'
import type { Route } from './route'
import { ROUTES } from './routes'
import type { Tenants } from './tenants'

interface Parts extends StoreScope {
  tenants: Tenants
  signer: Signer
  limits: ServerLimits
  log: Log
  basePath: string
}

type Env = { Variables: { route?: string; key?: AccountKey } }

export function toErrorResponse(error: GarnerError): Response {
  const headers = new Headers()
  if (error instanceof RetryLaterError) headers.set('retry-after', String(error.seconds))
  if (error instanceof AuthenticationError) headers.set('www-authenticate', 'Bearer')
  return Response.json({ error: { code: error.code, message: error.message } }, { status: error.status, headers })
}

const isRefusal = (error: unknown): error is GarnerError => error instanceof GarnerError && !!error.status

async function identify(db: Db, authorization = ''): Promise<AccountKey> {
  const secret = /^Bearer +(.+)$/i.exec(authorization)?.[1]
  if (!secret) throw new AuthenticationError('Send an API key as "Authorization: Bearer KEY"')
  // Headers are read as Latin-1, and some clients write an admin key's other characters as UTF-8.
  const asUtf8 = Buffer.from(secret, 'latin1').toString()
  const key = (await findKey(db, secret)) ?? (asUtf8 === secret ? undefined : await findKey(db, asUtf8))
  if (!key) throw new AuthenticationError('The API key is not known to this server')
  return key
}

export function createHttpApp({ db, now, tenants, signer, limits, log, basePath }: Parts) {
  const countRequest = createRateLimiter(limits.requestsPerMinute, now)
  const openBudget = createByteBudget(limits.pendingBytes)

  async function authorize(c: Context<Env>, { scope }: Route): Promise<AccountKey> {
    const key = await identify(db, c.req.header('authorization'))
    c.set('key', key)
    if (key.revoked_at) throw new AuthenticationError('The API key has been revoked')
    countRequest(key.id)
    if (scope !== 'any' && !allows(key, scope)) throw new PermissionDeniedError(`The API key lacks the scope ${scope}`)
    return key
  }

  async function serve(c: Context<Env>, route: Route): Promise<Response> {
    c.set('route', route.path)
    const key = await authorize(c, route)
    const budget = openBudget(key.account_id)
    try {
      const body = (route.method === 'POST' ? await readJson(c.req.raw, limits, budget.hold) : undefined) ?? {}
      if (typeof body !== 'object' || Array.isArray(body)) throw new BadRequestError('The body must be a JSON object')
      const checkDueWork = () => tenants.check(key.account_id)
      const caller = { ...tenants.get(key.account_id), key, signer, limits, headers: c.req.raw.headers, checkDueWork }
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
    const { route = null, key } = c.var
    const failed = c.error && !isRefusal(c.error)
    log(failed ? 'error' : 'info', failed ? `A request failed: ${describeError(c.error)}` : 'request', {
      method: c.req.method,
      route,
      status: c.res.status,
      duration_ms: Math.round((performance.now() - start) * 10) / 10,
      account_id: key?.account_id,
      key_id: key?.id,
    })
  })
  app.onError((error) =>
    toErrorResponse(isRefusal(error) ? error : new InternalServerError('The server failed. Its log has the cause')),
  )
  app.notFound(() => toErrorResponse(new NotFoundError(`No such route. ${basePath}/openapi.json lists them`)))

  for (const route of ROUTES) app.on(route.method, basePath + route.path, (c) => serve(c, route))
  app.get(`${basePath}/healthz`, async (c) => {
    c.set('route', '/healthz')
    const probe = db.selectFrom('service_schema').select('version').execute()
    await probe.catch((error) => {
      log('error', `The database does not answer: ${describeError(error)}`)
      throw new InternalServerError('The database does not answer', { status: 503 })
    })
    return Response.json({ ok: true })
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
