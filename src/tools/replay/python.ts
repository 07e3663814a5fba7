import { asObject, isObject, type Json, tryParseJson } from '../../core/util/json'

const PYTHON_TOKEN = /'[^'\\]*(?:\\.[^'\\]*)*'|"[^"\\]*(?:\\.[^"\\]*)*"|\b(?:None|True|False)\b/g
const CONSTANTS: Record<string, string> = { None: 'null', True: 'true', False: 'false' }

function toJsonEscape(written: string): string {
  if (written === '"') return '\\"'
  if (written === "\\'") return "'"
  if (written[1] === 'x') return `\\u00${written.slice(2)}`
  if (written[1] !== 'U') return written
  const code = Number.parseInt(written.slice(2), 16)
  return code > 0x10ffff ? written : String.fromCodePoint(code)
}

const toJsonToken = (token: string) =>
  CONSTANTS[token] ?? `"${token.slice(1, -1).replace(/\\(?:x[\da-f]{2}|U[\da-f]{8}|.)|"/g, toJsonEscape)}"`

/** Parses text that holds a list or an object: as JSON, encoded once or more, or as Python prints one. Anything else is given back. */
export function unpack(value: unknown): unknown {
  if (typeof value !== 'string' || !/^\s*["[{]/.test(value)) return value
  const parsed = tryParseJson(value) ?? tryParseJson(value.replace(PYTHON_TOKEN, toJsonToken))
  return parsed === undefined ? value : unpack(parsed)
}

const toCamelCase = (name: string) => name.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase())

/** The keys inside these fields are the user's own, so they keep their spelling. */
const OWN_NAMES = /^(args|response|input|json|properties|labels|\w+JsonSchema|additionalModelRequestFields)$/

/** Python's SDKs spell in snake case what Gemini and Converse take in camel case, and write null for what is not set. */
export function camelize(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(camelize)
  if (!isObject(value)) return value
  return Object.fromEntries(
    Object.entries(dropNulls(value)).map(([given, inner]) => {
      const name = toCamelCase(given)
      return [name, OWN_NAMES.test(name) ? inner : camelize(inner)]
    }),
  )
}

export const dropNulls = (value: unknown): Json =>
  Object.fromEntries(Object.entries(asObject(value)).filter(([, inner]) => inner != null))
