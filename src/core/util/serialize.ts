/** Returns a function that runs each job once the one before it has ended, whether or not that one failed. */
export function createQueue() {
  let last: Promise<unknown> = Promise.resolve()
  return <T>(job: () => Promise<T>): Promise<T> => {
    const result = last.then(job)
    last = result.catch(() => {})
    return result
  }
}

/** Wraps `work` so that runs never overlap. Callers who arrive during a run share the one that follows it. */
export function serialize(work: () => Promise<void>): () => Promise<void> {
  const enqueue = createQueue()
  let next: Promise<void> | undefined
  const start = () => {
    next = undefined
    return work()
  }
  return () => (next ??= enqueue(start))
}
