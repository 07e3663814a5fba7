import type { Json } from '../../core/util/json'
import { badField } from './rejection'

export const isBlankText = (content: unknown) => typeof content === 'string' && !/\S/.test(content)

/** Reduces a plain text block to its text, so that it hashes like the same text given as a string. */
export function textOrBlock(block: Json): string | Json {
  if (block.type !== 'text' || typeof block.text !== 'string') return block
  for (const key in block) if (key !== 'type' && key !== 'text' && block[key] != null) return block
  return block.text
}

export function hasField(value: unknown, name: string): boolean {
  if (typeof value !== 'object' || value === null) return false
  return Object.entries(value).some(([key, inner]) => (key === name && inner !== undefined) || hasField(inner, name))
}

/** Refuses the first field that is not known. `parent` is the path of an object inside the request. */
export function checkKnownFields(object: Json, known: ReadonlySet<string>, problem: string, parent?: string) {
  const extra = Object.keys(object).find((key) => !known.has(key) && object[key] !== undefined)
  if (extra) throw badField(parent ? `${parent}.${extra}` : extra, problem)
}

export const fieldSet = (names: string): ReadonlySet<string> => new Set(names.trim().split(/\s+/))
