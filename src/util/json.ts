export type Json = Record<string, unknown>

export const isObject = (value: unknown): value is Json =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

export const asObject = (value: unknown): Json => (isObject(value) ? value : {})

export const asList = (value: unknown): unknown[] => (Array.isArray(value) ? value : [])

export const asText = (value: unknown) => (typeof value === 'string' ? value : undefined)

/** A reported token count. Anything else is undefined. */
export const asCount = (value: unknown) =>
  typeof value === 'number' && Number.isFinite(value) && value >= 0 ? Math.round(value) : undefined

export const isBlank = (text: string) => !/\S/.test(text)

/** An object literal, from this realm or another. A class instance can't be copied faithfully. */
export function isPlainObject(value: unknown): value is Json {
  if (!isObject(value)) return false
  const prototype = Object.getPrototypeOf(value)
  return (prototype === null || Object.getPrototypeOf(prototype) === null) && typeof value.toJSON !== 'function'
}

/** A copy with changes. It keeps hidden properties too, since SDK helpers brand their objects with them. */
export function copyWith(original: unknown, changes: Json): Json {
  if (!isPlainObject(original)) throw new TypeError('the request holds a class instance where Garner would edit it')
  const copy = { ...original, ...changes }
  for (const key of Reflect.ownKeys(original)) {
    if (!Object.hasOwn(copy, key))
      Object.defineProperty(copy, key, Object.getOwnPropertyDescriptor(original, key) ?? {})
  }
  return copy
}

/** The settings as text, or undefined where none is set. */
export const serializeSettings = (...values: unknown[]) =>
  values.some((value) => value !== undefined) ? JSON.stringify(values) : undefined
