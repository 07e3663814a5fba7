import { withDeadline } from '../util/deadline'

/** A call that waits for another can't see its own timeout, which is inside its callback. */
const SHARE_WAIT_MS = 60_000

/** A vendor call that identical ones wait for. */
interface Shared {
  done: Promise<void>
  finish(): void
  /** The store's generation when the call began. */
  generation: number
  /** Its callback is on the stack, so an identical call now comes from inside it. */
  isSending: boolean
}

const aborted = (signal: AbortSignal | null | undefined, until: AbortSignal) =>
  new Promise((resolve) => signal?.addEventListener('abort', resolve, { once: true, signal: until }))

/** The memoized calls in flight, by the key that their answer will be stored under. */
export class SharedCalls {
  private readonly calls = new Map<string, Shared>()

  get(key: string): Shared | undefined {
    return this.calls.get(key)
  }

  open(key: string, generation: number): Shared {
    let release = () => {}
    const done = new Promise<void>((resolve) => {
      release = resolve
    })
    const finish = () => {
      this.forget(key, call)
      release()
    }
    const call: Shared = { done, finish, generation, isSending: false }
    this.calls.set(key, call)
    return call
  }

  async waitFor(key: string, earlier: Shared, signal: AbortSignal | null | undefined): Promise<void> {
    const over = new AbortController()
    try {
      await withDeadline(SHARE_WAIT_MS, () => Promise.race([earlier.done, aborted(signal, over.signal)]), 'awaited')
    } catch {
      // It may never end, and later calls should not each wait as long again.
      this.forget(key, earlier)
    }
    over.abort()
  }

  private forget(key: string, call: Shared): void {
    if (this.calls.get(key) === call) this.calls.delete(key)
  }
}
