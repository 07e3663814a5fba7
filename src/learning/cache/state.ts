import type { Ttl } from '../../vendors/prompt/types'

/**
 * What a vendor has cached of one span of a prompt. Where vendors' documentation is unclear, this assumes the worse case:
 * tokens live only for the TTL that was paid for, and only an entry that is hit or marked is renewed.
 */
export interface CacheState {
  ttl: Ttl
  /** When the tokens expire. Times are epoch milliseconds. */
  until: number
  /** When the entry that ends here expires, and from when it can be read. */
  entryUntil: number
  readyAt: number
}

export interface CacheUse {
  now: number
  readyAt: number
  ttlMs: Record<Ttl, number>
  /** The index of the step that was read up to, or -1. */
  hit: number
  /** The request's markers, in the prompt's order. */
  marks: { at: number; ttl: Ttl }[]
}

export const toTtlsMs = (rules: { short: { seconds: number }; long?: { seconds: number } }) => ({
  short: rules.short.seconds * 1000,
  long: (rules.long ?? rules.short).seconds * 1000,
})

/** Renews what a call read, and stores what it wrote. */
export function applyUse(path: CacheState[], { now, readyAt, ttlMs, hit, marks }: CacheUse): void {
  let at = 0
  for (; at <= hit; at++) {
    const step = path[at] as CacheState
    step.until = now + ttlMs[step.ttl]
    if (at === hit) step.entryUntil = step.until
  }
  for (const mark of marks) {
    const until = now + ttlMs[mark.ttl]
    for (; at <= mark.at; at++) {
      const step = path[at] as CacheState
      if (step.until < now || mark.ttl === 'long') step.ttl = mark.ttl
      step.until = now + ttlMs[step.ttl]
    }
    const end = path[mark.at] as CacheState
    if (end.entryUntil < now) end.readyAt = readyAt
    end.entryUntil = Math.max(end.entryUntil, until)
  }
}
