import { copyWith, isLiteral, type Json } from './json'

/** Lists a value, then for a list or a literal the number of its entries, and each entry's key and value. */
function note(value: unknown, notes: unknown[]): void {
  notes.push(value)
  if (typeof value !== 'object' || value === null) return
  const countAt = notes.push(0) - 1
  let count = 0
  if (Array.isArray(value)) {
    for (; count < value.length; count++) note(value[count], notes)
  } else if (isLiteral(value)) {
    for (const key in value) {
      notes.push(key)
      note((value as Json)[key], notes)
      count++
    }
  }
  notes[countAt] = count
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
 * Notes what a request holds, and gives a function that returns it as it was: the same object, or a copy if it has
 * been edited since. Noting is far cheaper than `snapshot`, so it suits a copy that is seldom needed. Class instances
 * and bytes are shared.
 */
export function remember<T>(value: T): () => T {
  const notes: unknown[] = []
  note(value, notes)
  return () => {
    let at = 0
    return rebuild(() => notes[at++]) as T
  }
}
