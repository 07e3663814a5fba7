export type Json = Record<string, unknown>

export const isObject = (value: unknown): value is Json =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

export const asObject = (value: unknown): Json => (isObject(value) ? value : {})

export const asList = (value: unknown): unknown[] => (Array.isArray(value) ? value : [])

export const asObjects = (value: unknown): Json[] => asList(value).map(asObject)

export const asText = (value: unknown) => (typeof value === 'string' ? value : undefined)

/** A reported token count. Anything else is undefined. */
export const asCount = (value: unknown) =>
  typeof value === 'number' && Number.isFinite(value) && value >= 0 ? Math.round(value) : undefined

export function isBlank(text: string): boolean {
  // Most texts begin with a visible ASCII character, so the regular expression can be skipped.
  const first = text.charCodeAt(0)
  return !(first > 32 && first < 127) && !/\S/.test(text)
}

/** An object literal, from this realm or another. */
export function isLiteral(value: object): boolean {
  const prototype = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** A class instance can't be copied faithfully, so it does not count. */
export const isPlainObject = (value: unknown): value is Json =>
  isObject(value) && isLiteral(value) && typeof value.toJSON !== 'function'

/** Whether an object has symbols or fields that are not enumerable. This is faster than `Reflect.ownKeys`. */
export const hidesFields = (value: object) =>
  Object.getOwnPropertyNames(value).length > Object.keys(value).length || Object.getOwnPropertySymbols(value).length > 0

/** A copy with changes. It keeps hidden properties too, since SDK helpers brand their objects with them. */
export function copyWith(original: unknown, changes: Json): Json {
  if (!isPlainObject(original)) throw new TypeError('the request holds a class instance where Garner would edit it')
  // Assigning is much faster than spreading on Node 20, but would take a field named `__proto__` for the prototype.
  const copy = Object.hasOwn(original, '__proto__') ? { ...original, ...changes } : Object.assign({}, original, changes)
  if (!hidesFields(original)) return copy
  for (const key of Reflect.ownKeys(original)) {
    if (!Object.hasOwn(copy, key))
      Object.defineProperty(copy, key, Object.getOwnPropertyDescriptor(original, key) ?? {})
  }
  return copy
}

/** A copy without these keys, or the object itself if it has none of them. */
export function omit(object: Json, ...keys: string[]): Json {
  if (!keys.some((key) => key in object)) return object
  const rest: Json = {}
  for (const key in object) if (!keys.includes(key)) rest[key] = object[key]
  return rest
}

/** The settings as text, or undefined where none is set. */
export function serializeSettings(...values: unknown[]): string | undefined {
  for (let at = 0; at < values.length; at++) if (values[at] !== undefined) return JSON.stringify(values)
  return undefined
}

export function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** A deep copy of a request, which its owner may go on to edit. A class instance can't be copied, so it is shared. */
export function snapshot<T>(value: T): T {
  if (Array.isArray(value)) return value.map(snapshot) as T
  if (ArrayBuffer.isView(value)) return Uint8Array.prototype.slice.call(value) as T
  if (!isPlainObject(value)) return value
  return copyWith(value, Object.fromEntries(Object.entries(value).map(([key, item]) => [key, snapshot(item)]))) as T
}
