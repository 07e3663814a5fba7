/** Stores what it can by `deadline`, a `performance.now()` time. Never throws. */
type LastWrite = (deadline: number) => void

/** How long all the last writes together may delay an exit while another process holds the file's lock. */
const EXIT_PATIENCE_MS = 2000

/** Only writers with something unsaved are listed, so that an idle one can be garbage collected. */
const waiting = new Set<LastWrite>()

function runAll(): void {
  const deadline = performance.now() + EXIT_PATIENCE_MS
  for (const write of waiting) write(deadline)
}

export function addExitWrite(write: LastWrite): void {
  if (waiting.size === 0) process.on('exit', runAll)
  waiting.add(write)
}

export function removeExitWrite(write: LastWrite): void {
  if (waiting.delete(write) && waiting.size === 0) process.off('exit', runAll)
}
