/** A store that workers share. Each method may answer at once or with a promise. */
export interface MemoStorage {
  /** What `set` was given, or null or undefined where there is nothing. */
  get(fingerprint: string): unknown
  /** `response` is plain JSON data. */
  set(fingerprint: string, response: unknown, ttlSeconds: number): unknown
  delete?(fingerprint: string): unknown
  clear?(): unknown
}
