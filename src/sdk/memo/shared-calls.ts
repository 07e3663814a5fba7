import { unlessAborted } from '../../core/util/abort'
import { withDeadline } from '../../core/util/waiting'

/** A waiting call's own timeout is inside its callback, which has not run yet, so the wait needs a limit. */
const SHARE_WAIT_MS = 60_000

/** A vendor call that identical ones wait for. */
interface SharedCall {
  done: Promise<void>
  finish(): void
  /** The store's generation when the call began. */
  generation: number
  /** Its callback is on the stack, so an identical call now comes from inside it. */
  isSending: boolean
}

/** The memoized calls in flight, by the key that their answer will be stored under. */
export class SharedCalls {
  private readonly calls = new Map<string, SharedCall>()

  get(key: string): SharedCall | undefined {
    return this.calls.get(key)
  }

  open(key: string, generation: number): SharedCall {
    let release = () => {}
    const done = new Promise<void>((resolve) => {
      release = resolve
    })
    const finish = () => {
      this.forget(key, call)
      release()
    }
    const call: SharedCall = { done, finish, generation, isSending: false }
    this.calls.set(key, call)
    return call
  }

  async waitFor(key: string, earlier: SharedCall, signal: AbortSignal | null | undefined): Promise<void> {
    try {
      await withDeadline(SHARE_WAIT_MS, () => unlessAborted(earlier.done, signal), 'awaited')
    } catch {
      // The earlier call may never end, so it is forgotten, or every later call would wait as long again.
      this.forget(key, earlier)
    }
  }

  private forget(key: string, call: SharedCall): void {
    if (this.calls.get(key) === call) this.calls.delete(key)
  }
}
