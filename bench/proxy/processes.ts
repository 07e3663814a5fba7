import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'

export interface Running {
  url: string
  /** CPU time so far on all threads, and resident memory. */
  measure(): Promise<{ cpuSeconds: number; megabytes: number }>
  stop(): void
}

export const beside = (file: string) => fileURLToPath(new URL(file, import.meta.url))

async function readMessage(child: ChildProcess) {
  const [message] = await once(child, 'message', { signal: AbortSignal.timeout(30_000) })
  return message
}

/** Starts a server on a free loopback port. It gets no variable of ours, and ends when this process does. */
export async function startProcess(script: string, ...args: string[]): Promise<Running> {
  const child = fork(script, args, {
    execArgv: ['--import', new URL('probe.mjs', import.meta.url).href],
    env: { NODE_ENV: 'production' },
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  })
  return {
    url: await readMessage(child),
    measure() {
      child.send('measure')
      return readMessage(child)
    },
    stop: () => child.disconnect(),
  }
}
