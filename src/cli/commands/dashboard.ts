import { spawn } from 'node:child_process'
import { existsSync } from 'node:fs'
import { startDashboard } from '../dashboard/server'
import { type Diagnostic, type Output, UsageError } from '../output'
import { bufferPathOf } from '../sources/file'
import { stopSignal } from '../stop-signal'

interface DashboardOptions {
  db?: string
  port?: number
  open: boolean
}

const OPENERS: Partial<Record<NodeJS.Platform, string>> = { darwin: 'open', win32: 'explorer.exe' }

function openBrowser(url: string): void {
  spawn(OPENERS[process.platform] ?? 'xdg-open', [url], { stdio: 'ignore', detached: true })
    // The URL has been printed, so a machine with no browser needs no more.
    .on('error', () => {})
    .unref()
}

function warnings(path: string, db: string | undefined): Diagnostic[] {
  const found: Diagnostic[] = []
  if (!existsSync(path)) {
    found.push({ level: 'warning', code: 'NO_FILE', message: 'The file does not exist yet, so the dashboard is empty' })
  }
  if (db === undefined && process.env.GARNER_BASE_URL?.trim()) {
    const message = "GARNER_BASE_URL is set. For that server's dashboard, open its URL in a browser"
    found.push({ level: 'warning', code: 'SERVER_CONFIGURED', message })
  }
  return found
}

export async function dashboard({ db, port, open }: DashboardOptions, output: Output): Promise<void> {
  if (db?.trim() === '') throw new UsageError('--db must not be empty')
  if (db?.includes('://')) throw new UsageError("--db takes a local file. A server's dashboard is at its own URL")
  const path = bufferPathOf({ db })
  const { url, close } = await startDashboard(path, port)
  const stopped = stopSignal()
  output.show({
    data: { url, database: path },
    lines: [`The dashboard is at ${url}`, `File: ${path}`, 'Press Ctrl+C to stop.'],
    diagnostics: warnings(path, db),
  })
  if (open && !output.json && process.stdout.isTTY) openBrowser(url)
  await stopped
  await close()
}
