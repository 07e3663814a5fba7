import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

/** Lends `work` a private folder, which is removed afterwards, even if a signal ends the process. */
export async function withScratchFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const remove = () => {
    try {
      rmSync(folder, { recursive: true, force: true })
    } finally {
      for (const signal of SIGNALS) process.off(signal, stop)
    }
  }
  const stop = (signal: NodeJS.Signals) => {
    try {
      remove()
    } finally {
      process.kill(process.pid, signal)
    }
  }
  const folder = mkdtempSync(join(tmpdir(), 'garner-replay-'))
  for (const signal of SIGNALS) process.on(signal, stop)
  try {
    return await work(folder)
  } finally {
    remove()
  }
}
