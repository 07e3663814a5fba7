/** Hears how a call's answer turns out. No method throws, and only the first ending counts. */
export interface Watcher {
  /** The whole answer. It ends the call. */
  whole(response: unknown): void
  /** Someone has begun to read the stream. */
  reading(): void
  event(event: unknown): void
  /** The stream is over, cut short, or can't be watched. */
  ended(): void
  broke(error: unknown): void
  /** The answer is being read on the side, and a flush should wait for that. */
  awaits(reading: Promise<void>): void
}

const ignore = () => {}

export const UNCONCERNED: Watcher = {
  whole: ignore,
  reading: ignore,
  event: ignore,
  ended: ignore,
  broke: ignore,
  awaits: ignore,
}
