/** Keys such as models and call sites are normally few. The limit matters only where they come from user input. */
const MAX_RESULTS = 1000

/** Remembers what a pure function gives for each argument. Callers share a result, so they must not change it. */
export function cacheResults<Key extends string | number, Result>(compute: (key: Key) => Result) {
  const results = new Map<Key, Result>()
  return (key: Key): Result => {
    let result = results.get(key)
    if (result === undefined) {
      if (results.size >= MAX_RESULTS) results.clear()
      result = compute(key)
      results.set(key, result)
    }
    return result
  }
}
