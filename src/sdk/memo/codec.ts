// Turns a response into text and back. The text is the response's JSON, and a list of what JSON loses, by path.
import { isDeepStrictEqual, types } from 'node:util'
import { attempt } from '../../core/util/guard'
import { asObject, asObjects, isLiteral, type Json } from '../../core/util/json'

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

const MAX_CLASSES = 100
const GEMINI = 'gemini-response'
const AWS_BLOB = 'aws-blob'

const toBuffer = (view: ArrayBufferView) => Buffer.from(view.buffer, view.byteOffset, view.byteLength)

const listParts = ({ candidates }: Json) => asObjects(asObject(asObjects(candidates)[0]?.content).parts)
const unlessEmpty = <T>(items: T[]) => (items.length > 0 ? items : undefined)

/** Stand-ins for the SDKs' classes, for an answer that another process stored before this one has seen the class. */
const FALLBACK_PROTOTYPES: Record<string, object> = {
  [GEMINI]: class GenerateContentResponse {
    [field: string]: unknown
    get text() {
      return unlessEmpty(
        listParts(this).flatMap(({ text, thought }) => (typeof text === 'string' && !thought ? text : [])),
      )?.join('')
    }
    get data() {
      const pieces = listParts(this).flatMap(({ inlineData }) => asObject(inlineData).data ?? [])
      const bytes = unlessEmpty(pieces.map((piece) => Buffer.from(String(piece), 'base64')))
      return bytes && Buffer.concat(bytes).toString('base64')
    }
    get functionCalls() {
      return unlessEmpty(listParts(this).flatMap(({ functionCall }) => functionCall ?? []))
    }
  }.prototype,
  [AWS_BLOB]: class extends Uint8Array {
    transformToString(encoding = 'utf-8') {
      return toBuffer(this).toString(encoding === 'base64' ? 'base64' : 'utf8')
    }
  }.prototype,
  buffer: Buffer.prototype,
}

function listMembers(prototype: object | null): [string, PropertyDescriptor][] {
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return []
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype)).filter(([name]) => name !== 'constructor')
  return [...own, ...listMembers(Object.getPrototypeOf(prototype))]
}

/** Private fields can't be copied. So each getter must give the same on a copy, and there must be no methods. */
function isAllPublic(instance: object): boolean {
  const prototype = Object.getPrototypeOf(instance)
  const copy = Object.create(prototype, Object.getOwnPropertyDescriptors(instance))
  const isSame = (name: PropertyKey) => isDeepStrictEqual(copy[name], Reflect.get(instance, name))
  return attempt(() => listMembers(prototype).every(([name, { get }]) => get && isSame(name))) ?? false
}

/** Remembers the classes of SDK responses by name, so that a decoded copy gets its getters, such as `text`, back. */
export class ResponseClasses {
  private readonly known = new Map<string, object>()

  /** The name to store for an instance's class. Undefined where a copy would not behave like the original. */
  register(instance: object): string | undefined {
    const prototype = Object.getPrototypeOf(instance)
    const name = this.identify(instance)
    if (name === undefined || (this.known.size >= MAX_CLASSES && !this.known.has(name))) return undefined
    if (!this.known.has(name)) this.known.set(name, prototype)
    return this.known.get(name) === prototype || Object.hasOwn(FALLBACK_PROTOTYPES, name) ? name : undefined
  }

  findPrototype(name: string): object | undefined {
    return this.known.get(name) ?? (Object.hasOwn(FALLBACK_PROTOTYPES, name) ? FALLBACK_PROTOTYPES[name] : undefined)
  }

  /** Classes are recognized by their members, since minifiers rename them. Gemini's getters log, so none is called. */
  private identify(instance: object): string | undefined {
    if (Buffer.isBuffer(instance)) return 'buffer'
    if (ArrayBuffer.isView(instance)) return 'transformToString' in instance ? AWS_BLOB : undefined
    if ('candidates' in instance && 'functionCalls' in instance && 'codeExecutionResult' in instance) return GEMINI
    return isAllPublic(instance) ? `class ${instance.constructor.name}` : undefined
  }
}
