/**
 * Receives a call's answer, whole or as a stream's events. Usage arrives at the end of a stream, and Garner must neither consume nor
 * delay the stream, so this folder observes it as the caller reads: result.ts for what a `g.call` callback returns, and
 * http.ts for a `fetch` response. No method throws, and only the first ending counts.
 */
export interface Watcher {
  /** The whole answer. It ends the call. */
  whole(response: unknown): void
  /**
   * The answer is a stream. If it ends without a closing event, its usage is partial. `hasBegun` says
   * that the vendor is already answering, though the caller may be slow to read the first event.
   */
  streams(hasBegun: boolean): void
  /** The stream is an SDK's helper, which reads itself and emits its events whether or not the caller listens yet. */
  emits(): void
  /** The caller has asked for the next event, and is waiting for the vendor. */
  reads(): void
  event(event: unknown): void
  /** The stream is over, cut short, or can't be watched. */
  ended(): void
  broke(error: unknown): void
  /** Garner is reading a copy of the answer itself, and a flush should wait for that. */
  awaits(reading: Promise<void>): void
}

export const muteWhen = (isMuted: () => boolean, watcher: Watcher): Watcher => ({
  whole: (response) => isMuted() || watcher.whole(response),
  streams: (hasBegun) => isMuted() || watcher.streams(hasBegun),
  emits: () => isMuted() || watcher.emits(),
  reads: () => isMuted() || watcher.reads(),
  event: (event) => isMuted() || watcher.event(event),
  ended: () => isMuted() || watcher.ended(),
  broke: (error) => isMuted() || watcher.broke(error),
  awaits: (reading) => isMuted() || watcher.awaits(reading),
})
