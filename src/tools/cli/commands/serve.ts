import type { Command } from 'commander'
import type { LogEntry } from '../../../server/log'
import { startServer } from '../../../server/start'
import { describeLocation } from '../../../service/database/open'
import { serverDbOption, wholeNumber } from '../options'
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

const DEFAULT_PORT = 8700
const PLAIN_HTTP = 'The server speaks plain HTTP beyond this machine. Put a proxy with TLS in front of it'

async function serve({ db, port, host, rateLimit, eventIds, quiet }: ServeOptions, output: Output) {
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

export function define(command: Command, output: Output): void {
  const limit = wholeNumber(1, 1e9)
  command
    .addOption(serverDbOption())
    .option('--port <number>', 'the port, or 0 for a free one', wholeNumber(0, 65_535), DEFAULT_PORT)
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .option('--rate-limit <number>', 'requests a minute, for each key', limit)
    .option('--event-ids <number>', "how many of an account's event ids to remember", limit)
    .option('--quiet', 'log only warnings and errors')
    .action((options) => serve(options, output))
}
