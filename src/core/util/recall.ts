import { copyWith, isLiteral, type Json } from './json'

/** Appends the value to `flat`. For an array or an object literal, its size follows, and then each key and value. */
function flatten(value: unknown, flat: unknown[]): void {
  flat.push(value)
  if (typeof value !== 'object' || value === null) return
  const countAt = flat.push(0) - 1
  let count = 0
  if (Array.isArray(value)) {
    for (; count < value.length; count++) flatten(value[count], flat)
  } else if (isLiteral(value)) {
    for (const key in value) {
      flat.push(key)
      flatten((value as Json)[key], flat)
      count++
    }
  }
  flat[countAt] = count
}

function rebuild(next: () => unknown): unknown {
  const value = next()
  if (typeof value !== 'object' || value === null) return value
  const length = next() as number
  if (Array.isArray(value)) {
    const items = Array.from({ length }, () => rebuild(next))
    return value.length === length && items.every((item, at) => Object.is(item, value[at])) ? value : items
  }
  if (!isLiteral(value)) return value
  const entries = Array.from({ length }, () => [next() as string, rebuild(next)] as const)
  const keys = Object.keys(value)
  const isSame = ([key, item]: (typeof entries)[number], at: number) =>
    key === keys[at] && Object.is(item, (value as Json)[key])
  if (keys.length === length && entries.every(isSame)) return value
  // The fields are put back in their old order, beside any hidden ones.
  const copy = copyWith(value, {})
  for (const key of keys) delete copy[key]
  return Object.defineProperties(copy, Object.getOwnPropertyDescriptors(Object.fromEntries(entries)))
}

/**
 * Records a request's contents, and returns a function that gives the request as it was: the same object, or a copy if
 * it has been edited since. This is far cheaper than `snapshot` when the copy is seldom needed. Class instances and
 * bytes are not copied.
 */
export function remember<T>(value: T): () => T {
  const flat: unknown[] = []
  flatten(value, flat)
  return () => {
    let at = 0
    return rebuild(() => flat[at++]) as T
  }
}
