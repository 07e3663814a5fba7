// Feeds a judge with the calls of a command's two runs, or with those of logs.

import type { StdioOptions } from 'node:child_process'
import { GarnerError } from '../../core/protocol/errors'
import { Garner } from '../../sdk/client/garner'
import { CallReader } from '../replay/calls'
import { readLogs } from '../replay/input'
import { type Problems, Skip } from '../replay/problems'
import { Spool } from '../replay/spool'
import { runBehindProxy } from '../run'
import { explainNoCall } from '../run/summary'
import type { Judge } from './judge'
import { createOfflineFetch, planOfflineRun } from './offline'

interface CommandCheck {
  command: string[]
  isOffline: boolean
  port: number | undefined
  stdio: StdioOptions
  warn(message: string): void
}

const fail = (code: string, message: string) => new GarnerError(message, { code })

/** A start-up clock, or the order of a set, differs only between processes. So the command runs twice. */
export async function addCommand(judge: Judge, { isOffline, warn, ...options }: CommandCheck): Promise<void> {
  // A Garner that is turned off sends each request as it was written, and opens no file.
  const garner = new Garner({ enabled: false, logger: { warn } })
  // One inside the program would edit the requests, and record them in the user's file.
  const env = { ...process.env, GARNER_DISABLED: '1' }
  let firstEndedAt = 0
  for (const run of ['first', 'second']) {
    await waitForNextSecond(firstEndedAt)
    judge.startRun()
    const callsBefore = judge.calls
    let requests = 0
    const { exitCode, variables } = await runBehindProxy({
      ...options,
      env,
      ...(isOffline && { ...planOfflineRun(env), fetch: createOfflineFetch(warn) }),
      garner,
      logger: { warn },
      onRequest(request) {
        requests++
        judge.addWritten(request)
      },
    })
    firstEndedAt = Date.now()
    if (exitCode !== 0) {
      const hint = isOffline
        ? ' With --offline every answer is a placeholder, so it must not depend on what they say.'
        : ''
      throw fail(
        'COMMAND_FAILED',
        `The command's ${run} run ended with exit code ${exitCode}, so nothing was judged.${hint}`,
      )
    }
    if (judge.calls > callsBefore) continue
    const reasons = explainNoCall(variables, requests, exitCode).join(' ').replace(/\s+/g, ' ')
    throw fail('NO_CALLS', `In the ${run} run, ${reasons}`)
  }
}

/** Two quick runs could otherwise read the same time from a clock that shows seconds. */
async function waitForNextSecond(sinceMs: number): Promise<void> {
  const nextMs = (Math.floor(sinceMs / 1000) + 1) * 1000
  while (Date.now() < nextMs) await new Promise((resolve) => setTimeout(resolve, nextMs - Date.now()))
}

/** Rows that can't be judged are noted in `problems`. */
export async function addLogs(judge: Judge, paths: string[], problems: Problems): Promise<void> {
  const [reader, spool] = [new CallReader(problems, undefined, undefined), new Spool()]
  try {
    await readLogs(paths, { reader, spool, problems, onProgress() {} })
    for (const row of spool.inOrder()) {
      try {
        const call = reader.toCall(row)
        // Filler text would be blamed on the application.
        if (call.notes.has('RESTORED_PROMPT'))
          throw new Skip('the log holds only part of its prompt', 'INCOMPLETE_PROMPT')
        judge.add(call.params, call.route, call.atMs)
      } catch (error) {
        problems.skip(row, error)
      }
    }
  } finally {
    spool.close()
  }
  if (judge.calls === 0) throw fail('NO_CALLS', 'The log has no call that could be judged')
}
