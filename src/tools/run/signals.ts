import { spawn } from 'node:child_process'
import { setUnrefTimeout } from '../../core/util/waiting'

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const
/** `npx` gets a Ctrl-C too, and passes it on to this process within this time. */
const REPEAT_MS = 500

/**
 * Ctrl-C goes to a whole process group, and `kill` to one process, but Node does not say which kind it got. So a `cat`
 * waits in the group: it dies of the first kind, and outlives the second.
 */
function startWitness() {
  const cat = spawn('/bin/sh', ['-c', 'ulimit -c 0; exec cat'], { stdio: ['pipe', 'pipe', 'ignore'] })
  cat.stdin.on('error', () => {})
  const death = new Promise<NodeJS.Signals | null>((resolve) => {
    cat.on('exit', (_, signal) => resolve(signal)).on('error', () => resolve(null))
  })
  return {
    /** Resolves to whether a signal has reached the group. It ends the witness. */
    async wasSignalled() {
      cat.stdin.end()
      return (await death) !== null
    },
  }
}

/** Calls `send` with each signal that this process got and its children did not, so that they get every signal once. */
export function forwardSignals(send: (signal: NodeJS.Signals) => void) {
  // On Windows every process of a console gets its Ctrl-C, and sending one would kill the child outright.
  let witness = process.platform === 'win32' ? undefined : startWitness()
  const sentToGroupAt = new Map<NodeJS.Signals, number>()
  let judged = Promise.resolve()

  async function forward(signal: NodeJS.Signals) {
    const asked = witness
    if (!asked) return
    witness = startWitness()
    const arrivedAt = performance.now()
    // Signals are judged in order, so that a repeat is never judged before the signal that it repeats.
    judged = judged.then(async () => {
      if (await asked.wasSignalled()) sentToGroupAt.set(signal, arrivedAt)
    })
    await judged
    if (arrivedAt - (sentToGroupAt.get(signal) ?? -Infinity) > REPEAT_MS) send(signal)
  }

  const signals = witness ? SIGNALS : (['SIGINT'] as const)
  for (const signal of signals) process.on(signal, forward)
  return {
    stop() {
      void witness?.wasSignalled()
      witness = undefined
      // The child may end before the repeat arrives, which would then end this process with its work undone.
      setUnrefTimeout(REPEAT_MS, () => {
        for (const signal of signals) process.off(signal, forward)
      })
    },
  }
}
