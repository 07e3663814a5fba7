/** Wraps `work` so that runs never overlap. Callers who arrive during a run share the one that follows it. */
export function serialize(work: () => Promise<void>): () => Promise<void> {
  let last: Promise<unknown> = Promise.resolve()
  let next: Promise<void> | undefined
  return () => {
    if (!next) {
      next = last.then(() => {
        next = undefined
        return work()
      })
      last = next.catch(() => {})
    }
    return next
  }
}
