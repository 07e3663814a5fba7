import { spawn } from 'node:child_process'
import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import { findUrlFault } from '../../../sdk/options/server'
import { startDashboard } from '../dashboard/server'
import { wholeNumber, withFileOptions } from '../options'
import { type Output, UsageError, warning } from '../output'
import { findBufferPath } from '../sources/file'
import { usesServer } from '../sources/source'
import { waitForSignal } from '../stop-signal'

interface DashboardOptions {
  db?: string
  url?: string
  port?: number
  open: boolean
}

const OPENERS: Partial<Record<NodeJS.Platform, string>> = { darwin: 'open', win32: 'explorer.exe' }

function openBrowser(url: string, { open }: DashboardOptions, output: Output): void {
  if (!open || output.json || !process.stdout.isTTY) return
  spawn(OPENERS[process.platform] ?? 'xdg-open', [url], { stdio: 'ignore', detached: true })
    // The URL has been printed, so a machine with no browser needs no more.
    .on('error', () => {})
    .unref()
}

/** With a server, the local file holds only unsent calls and would understate the bill, so the server's page is shown. */
function showServerDashboard(options: DashboardOptions, output: Output): void {
  const given = (options.url ?? process.env.GARNER_BASE_URL ?? '').trim()
  const origin = options.url ? '--url' : 'GARNER_BASE_URL'
  // Plain HTTP is allowed, because this command sends nothing and the browser gives its own warning.
  const fault = findUrlFault(given, true)
  if (fault) throw new UsageError(`${origin} must be ${fault}`)
  if (options.port !== undefined)
    throw new UsageError(`--port is for a local file, but ${origin} names a server. Give --db`)
  const url = new URL(given).href
  output.show({
    data: { url, database: null },
    lines: [
      `${origin} names a server, whose dashboard is at ${url}`,
      'It asks for a key with the scope telemetry:read.',
    ],
    nextActions: options.url ? [] : ['To see a local file instead, give --db'],
  })
  openBrowser(url, options, output)
}

async function dashboard(options: DashboardOptions, output: Output): Promise<void> {
  if (usesServer(options)) return showServerDashboard(options, output)
  const path = findBufferPath(options)
  const { url, close } = await startDashboard(path, options.port)
  const stopped = waitForSignal()
  output.show({
    data: { url, database: path },
    lines: [`The dashboard is at ${url}`, `File: ${path}`, 'Press Ctrl+C to stop.'],
    diagnostics: existsSync(path) ? [] : [warning('NO_FILE', 'The file does not exist yet, so the dashboard is empty')],
  })
  openBrowser(url, options, output)
  await stopped
  await close()
}

export function define(command: Command, output: Output): void {
  withFileOptions(command)
    .option('--url <url>', "open a server's own dashboard instead (default: GARNER_BASE_URL)")
    .option('--port <number>', 'the port on 127.0.0.1 (default: a free one)', wholeNumber(0, 65_535))
    .option('--no-open', 'do not open a browser')
    .action((options) => dashboard(options, output))
}
