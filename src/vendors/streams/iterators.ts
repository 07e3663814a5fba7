import type { Watcher } from './watcher'

type Step = (...args: unknown[]) => Promise<IteratorResult<unknown>>

/** Overrides a member on the object itself, so the caller keeps the vendor's object, with the same enumerable keys. */
export function shadow(target: object, key: PropertyKey, value: unknown): void {
  const enumerable = Object.getOwnPropertyDescriptor(target, key)?.enumerable ?? false
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true })
}

/** Sees each item as the caller takes it, and never reads ahead. */
export function watchIterator(iterator: object, watcher: Watcher): void {
  const onResult = (result: IteratorResult<unknown>) => {
    if (result?.done) watcher.ended()
    else watcher.event(result?.value)
    return result
  }
  const onError = (error: unknown) => {
    watcher.broke(error)
    throw error
  }
  for (const name of ['next', 'return', 'throw']) {
    const step = (iterator as Record<string, Step | undefined>)[name]
    if (typeof step !== 'function') continue
    shadow(iterator, name, (...args: unknown[]) => {
      watcher.reads()
      return Promise.resolve(step.apply(iterator, args)).then(onResult, onError)
    })
  }
}

/** Watches each iterator that the method `key` makes. */
export function watchIterable(iterable: object, key: PropertyKey, watcher: Watcher): void {
  const make = (iterable as Record<PropertyKey, (...args: unknown[]) => object>)[key]
  shadow(iterable, key, function (this: unknown, ...args: unknown[]) {
    const iterator = make?.apply(this, args) as object
    try {
      watchIterator(iterator, watcher)
    } catch {
      // Its methods are sealed. This runs inside the caller's loop, which must go on unwatched.
      watcher.ended()
    }
    return iterator
  })
}
