/**
 * Where answers to calls with `memoize` are kept, so that other workers find them. Each method may return a promise.
 * A slow or failing one counts as a miss, and never fails a call.
 *
 * @example
 * const g = new Garner({
 *   memoStorage: { get: (key) => cache.get(key), set: (key, value, seconds) => cache.set(key, value, seconds) },
 * })
 */
export interface MemoStorage {
  /** Returns what `set` was given for this key, or null or undefined if there is nothing. */
  get(fingerprint: string): unknown
  /** Stores `response`, which is plain JSON data. It is not needed after `ttlSeconds`. */
  set(fingerprint: string, response: unknown, ttlSeconds: number): unknown
  /** Removes an answer, for `g.memo.invalidate`. Without it, Garner overwrites the answer. */
  delete?(fingerprint: string): unknown
  /** Removes every answer, for `g.memo.clear`. Without it, Garner removes only those that this process holds. */
  clear?(): unknown
}
