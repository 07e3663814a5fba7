import { once } from 'node:events'
import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { type Context, Hono } from 'hono'
import { GarnerError, InternalServerError, NotFoundError, PermissionDeniedError } from '../../../core/protocol/errors'
import { invoke, listArgumentNames, MANAGEMENT_CALLS, splitEndpoint } from '../../../core/protocol/management-calls'
import type { Json } from '../../../core/util/json'
import { describeError } from '../../../core/util/warnings'
import { serveDashboard } from '../../../server/dashboard/page'
import { toErrorResponse } from '../../../server/http'
import { listen } from '../../../server/listen'
import { Snapshots } from './snapshots'

/** Other host names are refused to prevent DNS rebinding. Any port is accepted, because an SSH tunnel changes it. */
const LOOPBACK_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i

/** The calls of the management API that the page makes. */
const READS = ['getSummary', 'getCostBreakdown', 'getFindings', 'getAlerts', 'getCallSites', 'listAll', 'getHistory']

function checkHost({ req }: Context): void {
  if (LOOPBACK_HOST.test(req.header('host') ?? '')) return
  throw new PermissionDeniedError('The dashboard answers only as 127.0.0.1 or localhost')
}

function createApp(path: string, snapshots: Snapshots): Hono {
  const app = new Hono()
  app.use(async (c, next) => {
    checkHost(c)
    await next()
    c.res.headers.set('cache-control', 'no-store')
    c.res.headers.set('x-content-type-options', 'nosniff')
  })
  app.onError((error) =>
    toErrorResponse(
      error instanceof GarnerError && error.status ? error : new InternalServerError(describeError(error)),
    ),
  )
  app.notFound(() => toErrorResponse(new NotFoundError('No such route. The dashboard only reads')))

  app.get('/', () => serveDashboard(path))
  // The page asks for the summary first. Refreshing only then keeps all of its figures from the same snapshot.
  app.get('/v1/telemetry/summary', (_, next) => snapshots.refresh().then(next))
  for (const call of MANAGEMENT_CALLS.filter(({ name }) => READS.includes(name))) {
    app.get(splitEndpoint(call.endpoint)[1], async ({ req }) => {
      const { days, ...names } = req.query()
      const query: Json = { ...names, days: days === undefined ? undefined : Number(days) }
      const args = listArgumentNames(call).map((name) => query[name])
      return Response.json(await snapshots.read((snapshot) => invoke(snapshot, call, args)))
    })
  }
  return app
}

/** Serves the dashboard on a local file, to this machine only. A file that cannot be read fails here. */
export async function startDashboard(path: string, port = 0): Promise<{ url: string; close(): Promise<void> }> {
  const snapshots = new Snapshots(path)
  await snapshots.refresh()
  const server = createServer(getRequestListener(createApp(path, snapshots).fetch, { overrideGlobalObjects: false }))
  const url = await listen(server, port, '127.0.0.1').catch(async (error) => {
    await snapshots.close()
    throw error
  })
  return {
    url,
    async close() {
      const closed = once(server.close(), 'close')
      server.closeAllConnections()
      await Promise.all([closed, snapshots.close()])
    },
  }
}
