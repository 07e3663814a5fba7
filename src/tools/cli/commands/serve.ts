import type { LogEntry } from '../../../server/log'
import { startServer } from '../../../server/start'
import { describeLocation } from '../../../service/database/open'
import { jsonLine, type Output, warning } from '../output'
import { waitForSignal } from '../stop-signal'

interface ServeOptions {
  db: string
  port: number
  host: string
  rateLimit?: number
  eventIds?: number
  quiet?: boolean
}

const PLAIN_HTTP = 'The server speaks plain HTTP beyond this machine. Put a proxy with TLS in front of it'

export async function serve({ db, port, host, rateLimit, eventIds, quiet }: ServeOptions, output: Output) {
  // With --json, standard output holds the one result and nothing else.
  const write = output.json ? output.streams.stderr : output.streams.stdout
  const log = (entry: LogEntry) => {
    if (!quiet || entry.level !== 'info') write(jsonLine(entry))
  }
  const server = await startServer({ db, port, host, log, limits: { requestsPerMinute: rateLimit, eventIds } })
  const stopped = waitForSignal()

  const { url, createdAdminKey } = server
  const database = describeLocation(db)
  const keyLines = createdAdminKey ? [`Admin key, shown this once: ${createdAdminKey}`] : []
  output.show({
    data: { url, database, admin_key: createdAdminKey ?? null },
    lines: [`Garner is listening on ${url}`, `Database: ${database}`, ...keyLines],
    diagnostics: /^http:\/\/(127\.|\[::1\])/.test(url) ? [] : [warning('PLAIN_HTTP', PLAIN_HTTP)],
    nextActions: createdAdminKey ? ['Make a key for your workers: garner keys create workers, with the same --db'] : [],
  })

  const signal = await stopped
  await server.close()
  log({ time: new Date().toISOString(), level: 'info', message: `Stopped on ${signal}` })
}
