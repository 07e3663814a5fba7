/**
 * Counts the calls that have yet to return, so that `close` can wait for them. It keeps no promise, since one that never
 * settles would keep its prompt in memory.
 */
export class OpenCalls {
  private count = 0
  private onNoneOpen: (() => void) | undefined

  get size(): number {
    return this.count
  }

  /** Counts a call as open until `work` settles. Gives back the same promise. */
  track<T>(work: Promise<T>): Promise<T> {
    this.count++
    work.then(this.noteEnd, this.noteEnd)
    return work
  }

  /** Resolves once no call is open. Only one caller may wait. */
  async settled(): Promise<void> {
    // A call is tracked step by step, so the count may be zero for a moment between two steps.
    while (this.count > 0) {
      await new Promise<void>((resolve) => {
        this.onNoneOpen = resolve
      })
    }
  }

  private readonly noteEnd = (): void => {
    if (--this.count === 0) this.onNoneOpen?.()
  }
}
