const clones = new WeakMap<object, object[]>()

/**
 * A clone that lives as long as its original. Some Node versions, such as 20.18 and 22.14, cancel the original's unread
 * body when a clone is collected.
 */
export function cloneBody<T extends { clone(): T }>(original: T): T {
  const clone = original.clone()
  clones.set(original, [...(clones.get(original) ?? []), clone])
  return clone
}
