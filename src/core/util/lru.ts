import { LRUCache } from 'lru-cache'

/** Keeps the `maxEntries` most recently used entries. LRUCache's own `max` would allocate every slot up front. */
export const createLru = <Key extends string | number, Value extends NonNullable<unknown>>(maxEntries: number) =>
  new LRUCache<Key, Value>({ maxSize: maxEntries, sizeCalculation: () => 1 })
