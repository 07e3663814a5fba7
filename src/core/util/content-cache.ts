import { isLiteral, type Json } from './json'

/** A copy of a value's fields, taken when its result was computed. `keys` is undefined for an array. */
type Contents = string | number | boolean | null | undefined | { keys: string[] | undefined; values: Contents[] }

/** Deeper than any tool schema. The limit ends the walk through a circular value. */
const MAX_DEPTH = 100

const isPlain = (value: object) =>
  (Array.isArray(value) || isLiteral(value)) && typeof (value as Json).toJSON !== 'function'

function listContents(value: unknown, depth: number): Contents {
  if (typeof value !== 'object' || value === null) return value as Contents
  const keys = Array.isArray(value) ? undefined : Object.keys(value)
  const items = keys ? Object.values(value) : (value as unknown[])
  return { keys, values: depth < MAX_DEPTH ? items.map((item) => listContents(item, depth + 1)) : [] }
}

/** Whether the value would give the same JSON as when its contents were listed. */
function stillHolds(value: unknown, contents: Contents): boolean {
  if (typeof contents !== 'object' || contents === null) return value === contents && typeof value !== 'function'
  if (typeof value !== 'object' || value === null || !isPlain(value)) return false
  const { keys, values } = contents
  if (Array.isArray(value)) {
    if (keys || value.length !== values.length) return false
    for (let at = 0; at < value.length; at++) if (!stillHolds(value[at], values[at])) return false
    return true
  }
  let at = 0
  for (const key in value) {
    if (key !== keys?.[at] || !stillHolds((value as Json)[key], values[at])) return false
    at++
  }
  return at === keys?.length && at === values.length
}

/**
 * Caches a result computed from an object, such as a tool that is sent unchanged with every call. Callers may edit an
 * object in place, so every field is compared on each look-up. That is still several times faster than serializing.
 */
export class ContentCache<Result> {
  /** Null for an object that has been seen only once. Its fields are not copied, since it may never come again. */
  private readonly known = new WeakMap<object, { contents: Contents; result: Result } | null>()

  get(value: unknown, compute: (value: unknown) => Result): Result {
    if (typeof value !== 'object' || value === null) return compute(value)
    const known = this.known.get(value)
    if (known && stillHolds(value, known.contents)) return known.result
    const result = compute(value)
    const contents = known === undefined ? undefined : listContents(value, 0)
    // Check the copy now: if the value holds a class instance, its fields do not determine its JSON, so it is not
    // cached.
    this.known.set(value, contents && stillHolds(value, contents) ? { contents, result } : null)
    return result
  }
}
