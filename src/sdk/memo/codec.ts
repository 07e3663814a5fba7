// Turns a response into text and back. The text is the response's JSON, and a list of what JSON loses, by path.
import { types } from 'node:util'
import { isLiteral, type Json } from '../../core/util/json'
import type { ResponseClasses } from './classes'
import { toBuffer } from './values'

type Path = (string | number)[]
type Extra = [path: Path, kind: 'undefined' | 'negative-zero' | 'date' | 'bytes' | 'hidden' | 'class', name?: string]

const MAX_DEPTH = 200

class Uncopyable extends Error {}

function define(target: object, key: string | number, value: unknown, enumerable = true): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true })
}

/** Undefined for a response that no copy would behave like. */
export function encode(response: unknown, classes: ResponseClasses): string | undefined {
  const extras: Extra[] = []

  function noteClass(instance: object, path: Path): void {
    const name = classes.register(instance)
    if (name === undefined) throw new Uncopyable()
    extras.push([path, 'class', name])
  }

  function encodeFields(value: object, path: Path): Json {
    const copy: Json = {}
    for (const key of Reflect.ownKeys(value)) {
      if (typeof key === 'symbol') throw new Uncopyable()
      define(copy, key, encodeValue((value as Json)[key], [...path, key]))
      if (!Object.prototype.propertyIsEnumerable.call(value, key)) extras.push([[...path, key], 'hidden'])
    }
    if (!isLiteral(value)) noteClass(value, path)
    return copy
  }

  function encodeValue(value: unknown, path: Path): unknown {
    if (value === undefined || Object.is(value, -0)) {
      extras.push([path, value === undefined ? 'undefined' : 'negative-zero'])
      return null
    }
    if (value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value))
      return value
    if (typeof value !== 'object' || path.length > MAX_DEPTH) throw new Uncopyable()
    if (Array.isArray(value)) return Array.from(value, (item, index) => encodeValue(item, [...path, index]))
    if (types.isDate(value)) {
      extras.push([path, 'date'])
      return encodeValue(value.getTime(), path)
    }
    if (!types.isUint8Array(value)) return encodeFields(value, path)
    extras.push([path, 'bytes'])
    if (value.constructor.name !== 'Uint8Array') noteClass(value, path)
    return toBuffer(value).toString('base64')
  }

  try {
    return JSON.stringify({ value: encodeValue(response, ['value']), extras })
  } catch (error) {
    if (error instanceof Uncopyable) return undefined
    throw error
  }
}

function restore(value: unknown, [, kind, name]: Extra, classes: ResponseClasses): unknown {
  if (kind === 'undefined') return undefined
  if (kind === 'negative-zero') return -0
  if (kind === 'date') return new Date(value as number)
  if (kind === 'bytes') return new Uint8Array(Buffer.from(value as string, 'base64'))
  if (kind === 'hidden') return value
  const prototype = classes.findPrototype(String(name))
  if (!prototype) throw new Uncopyable()
  return Object.setPrototypeOf(value, prototype)
}

/** Gives a fresh copy. Undefined if the text is damaged, or needs a class that this process has not seen. */
export function decode(text: string, classes: ResponseClasses): unknown {
  try {
    const root = JSON.parse(text) as { value: unknown; extras: Extra[] }
    for (const extra of root.extras) {
      const [path, kind] = extra
      let [owner, value]: unknown[] = [undefined, root]
      for (const key of path) {
        // Own keys only, so that no stored path leads to a prototype.
        if (!Object.hasOwn(value as object, key)) return undefined
        ;[owner, value] = [value, (value as Json)[key]]
      }
      define(owner as object, path.at(-1) as string, restore(value, extra, classes), kind !== 'hidden')
    }
    return root.value
  } catch {
    return undefined
  }
}
