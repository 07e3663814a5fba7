// Reads a request body so that it can be written again with nothing changed but Garner's own edits.

import { isObject, isPlainObject, type Json } from './json'

/** The text of each message, tool and other object just below the root. Copying it is faster than serializing. */
export type Sources = Map<object, string>

/** A hidden field of an object or array: how its numbers were written, by key, where JavaScript writes them otherwise. */
const SPELLINGS = Symbol('spellings')
type Spelled = { [SPELLINGS]?: Map<string | number, string> }

/** A string's opening quote, a number, or a sign of structure. */
const TOKEN = /["{}:]|-?\d[\d.eE+-]*/g
/** Objects that hold only settings, as the request itself does beside its prompt. */
const SETTINGS = ['generationConfig', 'generation_config', 'inferenceConfig']
/** Python writes `temperature=1.0` so. Vendors read a setting as a number, but a model may see a prompt's spelling. */
const WHOLE_FLOAT = /^-?\d{1,15}\.0$/
/** A number with at most 15 digits, such as `0.0` or `1e-05`. Two longer ones may parse alike, and share a memoized answer. */
const EXACT_NUMBER = /^-?(\d{1,15}|(?=[\d.]{3,16}(e|$))\d+\.\d+)(e[+-]?\d{1,2})?$/i

/** What valid JSON holds, each list in the order of the text. */
interface Written {
  keys: string[]
  /** Undefined for a number whose spelling need not be kept. */
  numbers: (string | undefined)[]
  /** The objects just below the root, or in a list there. */
  parts: string[]
}

function findClosingQuote(text: string, opening: number): number {
  for (let at = text.indexOf('"', opening + 1); ; at = text.indexOf('"', at + 1)) {
    let backslashes = 0
    while (text[at - 1 - backslashes] === '\\') backslashes++
    if (backslashes % 2 === 0) return at
  }
}

/** Undefined if a number is too long. It jumps over strings, which are most of a prompt, so it is faster than parsing. */
function scan(text: string): Written | undefined {
  const written: Written = { keys: [], numbers: [], parts: [] }
  let lastString = ''
  let section = ''
  let depth = 0
  let partStart = 0
  TOKEN.lastIndex = 0
  for (let match = TOKEN.exec(text); match; match = TOKEN.exec(text)) {
    const token = match[0]
    if (token === '"') {
      TOKEN.lastIndex = findClosingQuote(text, match.index) + 1
      lastString = text.slice(match.index, TOKEN.lastIndex)
    } else if (token === ':') {
      const key = lastString.includes('\\') ? JSON.parse(lastString) : lastString.slice(1, -1)
      written.keys.push(key)
      if (depth === 1) section = key
    } else if (token === '{') {
      if (++depth === 2) partStart = match.index
    } else if (token === '}') {
      if (depth-- === 2) written.parts.push(text.slice(partStart, TOKEN.lastIndex))
    } else {
      const isSetting = depth === 1 || (depth === 2 && SETTINGS.includes(section))
      const isPlain = String(Number(token)) === token || (isSetting && WHOLE_FLOAT.test(token))
      if (!isPlain && !EXACT_NUMBER.test(token)) return undefined
      written.numbers.push(isPlain ? undefined : token)
    }
  }
  return written
}

function keepSpelling(holder: Spelled, key: string | number, spelling: string): void {
  if (!holder[SPELLINGS]) Object.defineProperty(holder, SPELLINGS, { value: new Map() })
  holder[SPELLINGS]?.set(key, spelling)
}

/** Pairs the parsed value with its text. Gives false if their keys differ in number or in order. */
function align(root: Json, { keys, numbers, parts }: Written, sources: Sources | undefined): boolean {
  const next = { key: 0, number: 0, part: 0 }

  function visit(holder: object, key: string | number, depth: number): boolean {
    const value = (holder as Json)[key]
    if (Array.isArray(value)) return value.every((_, index) => visit(value, index, depth))
    if (isObject(value)) {
      if (depth === 1) sources?.set(value, parts[next.part++] as string)
      return visitFields(value, depth + 1)
    }
    const spelling = typeof value === 'number' && numbers[next.number++]
    if (spelling) keepSpelling(holder, key, spelling)
    return true
  }

  const visitFields = (object: Json, depth: number): boolean =>
    Object.keys(object).every((key) => key === keys[next.key++] && visit(object, key, depth))

  return visitFields(root, 1) && next.key === keys.length
}

/**
 * Parses a request body, unless `stringifyFaithfully` would change it. That happens to a very long number, to a repeated
 * key and to the order of keys that look like integers. It fills `sources`, if that is given.
 */
export function parseFaithfully(text: string, sources?: Sources): Json | undefined {
  try {
    const value: unknown = JSON.parse(text)
    if (!isObject(value)) return undefined
    const written = scan(text)
    return written && align(value, written, sources) ? value : undefined
  } catch {
    return undefined
  }
}

function writeMember(holder: Spelled, key: string | number, sources: Sources | undefined): string | undefined {
  const value = (holder as Json)[key]
  const spelling = holder[SPELLINGS]?.get(key)
  if (spelling !== undefined && Number(spelling) === value) return spelling
  return Array.isArray(value) || isPlainObject(value) ? stringifyFaithfully(value, sources) : JSON.stringify(value)
}

/** Writes a parsed body, or an edited copy of one, with each number as it was spelled. */
export function stringifyFaithfully(value: Json | unknown[], sources?: Sources): string {
  const source = sources?.get(value)
  if (source) return source
  // Adding strings copies nothing until the end, where `join` would copy the prompt at every level.
  let members = ''
  const isList = Array.isArray(value)
  for (const key of isList ? value.keys() : Object.keys(value)) {
    const written = writeMember(value as Spelled, key, sources)
    if (isList) members += `${members && ','}${written ?? 'null'}`
    else if (written !== undefined) members += `${members && ','}${JSON.stringify(key)}:${written}`
  }
  return isList ? `[${members}]` : `{${members}}`
}
