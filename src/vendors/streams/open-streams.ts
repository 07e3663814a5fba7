import { addExitWrite, removeExitWrite } from '../../core/util/exit-hook'
import { MINUTE_MS } from '../../core/util/time'
import { setUnrefTimeout, sleep } from '../../core/util/waiting'

const SWEEP_MS = MINUTE_MS
/** A stream that has made no progress for ten minutes is taken to be abandoned. */
const IDLE_SWEEPS = 10
/** Beyond this many streams that hold their prompts in memory, the oldest of them is recorded as ended. */
const MAX_WITH_PROMPT = 2000
/** With this many open, memory counts for more than the delay of hashing a prompt while its caller reads. */
const CROWD = 32
/** While Garner closes, a stream whose caller asks for nothing for this long is taken to be abandoned. */
const UNREAD_MS = 250
const POLL_MS = 10

export interface OpenStream {
  /** Sweeps since it last made progress. */
  idleSweeps: number
  /** Pending while Garner reads a copy of the answer itself. */
  pendingRead: Promise<void> | undefined
  /** The `performance.now()` time since which nobody has asked for an event. Undefined while somebody waits for one. */
  unreadSince: number | undefined
  ended(): void
}

/**
 * Calls that are still streaming. An abandoned stream is billed but never ends, so it is ended when idle or at exit.
 */
export class OpenStreams {
  private readonly open = new Set<OpenStream>()
  private readonly withPrompt = new Set<OpenStream>()
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly options = { keepsPrompts: false }) {}

  add(stream: OpenStream): void {
    this.open.add(stream)
    this.withPrompt.add(stream)
    if (this.withPrompt.size > MAX_WITH_PROMPT) this.withPrompt.values().next().value?.ended()
    addExitWrite(this.endAll)
    this.timer ??= setUnrefTimeout(SWEEP_MS, this.sweep)
  }

  /** Gives true, at most once for a stream, where it must now let go of its prompt. */
  claimRelease(stream: OpenStream): boolean {
    return !this.options.keepsPrompts && this.open.size > CROWD && this.withPrompt.delete(stream)
  }

  delete(stream: OpenStream): void {
    this.withPrompt.delete(stream)
    if (!this.open.delete(stream) || this.open.size > 0) return
    removeExitWrite(this.endAll)
    clearTimeout(this.timer)
    this.timer = undefined
  }

  /** The answers that Garner is still reading itself. A flush waits for these, and leaves the caller's streams open. */
  get pendingReads(): Promise<void>[] {
    return [...this.open].flatMap(({ pendingRead }) => pendingRead ?? [])
  }

  /** Waits until no stream is being read, or until `deadline`, a `performance.now()` time. */
  async waitForReaders(deadline: number): Promise<void> {
    while (this.beingRead > 0 && performance.now() < deadline) await sleep(POLL_MS, 'awaited')
  }

  /** How many streams have a reader that is still at work. */
  get beingRead(): number {
    const now = performance.now()
    return [...this.open].filter(({ unreadSince = now }) => now - unreadSince < UNREAD_MS).length
  }

  readonly endAll = (): void => {
    for (const stream of this.open) stream.ended()
  }

  private readonly sweep = (): void => {
    for (const stream of this.open) if (++stream.idleSweeps >= IDLE_SWEEPS) stream.ended()
    this.timer = this.open.size > 0 ? setUnrefTimeout(SWEEP_MS, this.sweep) : undefined
  }
}
