import { isDeepStrictEqual } from 'node:util'
import { attempt } from '../../core/util/guard'
import { asObject, asObjects, type Json } from '../../core/util/json'
import { toBuffer } from './values'

const MAX_CLASSES = 100
const GEMINI = 'gemini-response'
const AWS_BLOB = 'aws-blob'

const listParts = ({ candidates }: Json) => asObjects(asObject(asObjects(candidates)[0]?.content).parts)
const unlessEmpty = <T>(items: T[]) => (items.length > 0 ? items : undefined)

/** For an answer that another process stored, if this one has not yet seen a response of the SDK's own class. */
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

/** Private state can't be copied. A getter can be tried on a copy to see if it needs any, but a method can't. */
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
