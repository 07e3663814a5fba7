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

/** A string's opening quote, a number, or a sign of structure. */
const TOKEN = /["{}:]|-?\d[\d.eE+-]*/g
/** Objects that hold only settings, as the request itself does beside its prompt. */
const SETTINGS = ['generationConfig', 'generation_config', 'inferenceConfig']
/** Python writes `temperature=1.0` so. Vendors read a setting as a number, but a model may see a prompt's spelling. */
const WHOLE_FLOAT = /^-?\d{1,15}\.0$/

function findClosingQuote(text: string, opening: number): number {
  for (let at = text.indexOf('"', opening + 1); ; at = text.indexOf('"', at + 1)) {
    let backslashes = 0
    while (text[at - 1 - backslashes] === '\\') backslashes++
    if (backslashes % 2 === 0) return at
  }
}

/**
 * The keys of valid JSON in the order of the text, or undefined if a number would be written back in another way. It
 * jumps over strings, which are most of a prompt, so it is many times faster than serializing and comparing.
 */
function listWrittenKeys(text: string): string[] | undefined {
  const keys: string[] = []
  let lastString = ''
  let section = ''
  let depth = 0
  TOKEN.lastIndex = 0
  for (let match = TOKEN.exec(text); match; match = TOKEN.exec(text)) {
    const [token] = match
    if (token === '"') {
      TOKEN.lastIndex = findClosingQuote(text, match.index) + 1
      lastString = text.slice(match.index, TOKEN.lastIndex)
    } else if (token === ':') {
      const key = lastString.includes('\\') ? JSON.parse(lastString) : lastString.slice(1, -1)
      keys.push(key)
      if (depth === 1) section = key
    } else if (token === '{') depth++
    else if (token === '}') depth--
    else if (String(Number(token)) !== token) {
      const isSetting = depth === 1 || (depth === 2 && SETTINGS.includes(section))
      if (!isSetting || !WHOLE_FLOAT.test(token)) return undefined
    }
  }
  return keys
}

function listParsedKeys(value: unknown, keys: string[] = []): string[] {
  if (Array.isArray(value)) for (const item of value) listParsedKeys(item, keys)
  else if (isObject(value)) {
    for (const key of Object.keys(value)) {
      keys.push(key)
      listParsedKeys(value[key], keys)
    }
  }
  return keys
}

/**
 * Parses a request body, unless writing it back would change it. That happens to a very large number, to a repeated
 * key and to the order of keys that look like integers.
 */
export function parseFaithfully(text: string): Json | undefined {
  try {
    const value: unknown = JSON.parse(text)
    if (!isObject(value)) return undefined
    const written = listWrittenKeys(text)
    const parsed = listParsedKeys(value)
    return written?.length === parsed.length && written.every((key, at) => key === parsed[at]) ? value : undefined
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
