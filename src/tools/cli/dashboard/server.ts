import { once } from 'node:events'
import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { type Context, Hono } from 'hono'
import { GarnerError, InternalServerError, NotFoundError, PermissionDeniedError } from '../../../core/protocol/errors'
import { describeError } from '../../../core/util/warnings'
import { serveDashboard } from '../../../server/dashboard/page'
import { toErrorResponse } from '../../../server/http'
import { listen } from '../../../server/listen'
import { type Snapshot, Snapshots } from './snapshots'

/** Other host names are refused to prevent DNS rebinding. Any port is accepted, because an SSH tunnel changes it. */
const LOOPBACK_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i

type Query = Record<string, string | undefined>

const readDays = ({ days }: Query) => (days === undefined ? undefined : Number(days))

/** The routes of the server's API that the page reads. */
const READS: Record<string, (snapshot: Snapshot, query: Query) => object> = {
  '/v1/telemetry/summary': ({ telemetry }, query) => telemetry.getSummary(readDays(query)),
  '/v1/telemetry/cost': ({ telemetry }, query) => telemetry.getCostBreakdown(readDays(query)),
  '/v1/telemetry/findings': ({ telemetry }) => telemetry.getFindings(),
  '/v1/telemetry/sites': ({ telemetry }) => telemetry.getCallSites(),
  '/v1/manifests': ({ inForce }) => ({ manifests: inForce }),
  '/v1/manifest/history': ({ history }, { provider, model }) => ({
    manifests: history.filter((each) => each.provider === provider && each.model === model),
  }),
}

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
  for (const [route, read] of Object.entries(READS)) {
    app.get(route, async ({ req }) => Response.json(await snapshots.read((snapshot) => read(snapshot, req.query()))))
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
