import { isObject, type Json } from './json'

const STRING_OR_SPACE = /"[^"\\]*(?:\\.[^"\\]*)*"|\s+/g

/** The text with no layout, and with its strings escaped as `JSON.stringify` would. */
const compact = (text: string) =>
  text.replace(STRING_OR_SPACE, (token) => (token[0] === '"' ? JSON.stringify(JSON.parse(token)) : ''))

/**
 * Parses a request body, unless writing it back would change it. That happens to a very large number, to a repeated
 * key and to the order of keys that look like integers.
 */
export function parseFaithfully(text: string): Json | undefined {
  try {
    const value: unknown = JSON.parse(text)
    const written = JSON.stringify(value)
    return isObject(value) && (written === text || written === compact(text)) ? value : undefined
  } catch {
    return undefined
  }
}
