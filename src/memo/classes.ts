import { isDeepStrictEqual } from 'node:util'
import { bytesOf, type Fields, fieldsOf, itemsOf } from './values'

/** A response's classes, so that a copy can have its getters. */

const MAX_CLASSES = 100
const GEMINI = 'gemini-response'
const AWS_BLOB = 'aws-blob'

const partsOf = ({ candidates }: Fields) => itemsOf(fieldsOf(itemsOf(candidates)[0]?.content).parts)
const unlessEmpty = <T>(items: T[]) => (items.length > 0 ? items : undefined)

/** For an answer that another process stored, where this one has not yet met the SDK's own class. */
const STAND_INS: Record<string, object> = {
  [GEMINI]: class GenerateContentResponse {
    [field: string]: unknown
    get text() {
      return unlessEmpty(
        partsOf(this).flatMap(({ text, thought }) => (typeof text === 'string' && !thought ? text : [])),
      )?.join('')
    }
    get data() {
      const pieces = partsOf(this).flatMap(({ inlineData }) => fieldsOf(inlineData).data ?? [])
      const bytes = unlessEmpty(pieces.map((piece) => Buffer.from(String(piece), 'base64')))
      return bytes && Buffer.concat(bytes).toString('base64')
    }
    get functionCalls() {
      return unlessEmpty(partsOf(this).flatMap(({ functionCall }) => functionCall ?? []))
    }
  }.prototype,
  [AWS_BLOB]: class extends Uint8Array {
    transformToString(encoding = 'utf-8') {
      return bytesOf(this).toString(encoding === 'base64' ? 'base64' : 'utf8')
    }
  }.prototype,
  buffer: Buffer.prototype,
}

function membersOf(prototype: object | null): [string, PropertyDescriptor][] {
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return []
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype)).filter(([name]) => name !== 'constructor')
  return [...own, ...membersOf(Object.getPrototypeOf(prototype))]
}

/** Private state can't be copied. A getter shows whether it needs any, but a method can't be tried. */
function isAllPublic(instance: object): boolean {
  const prototype = Object.getPrototypeOf(instance)
  const copy = Object.create(prototype, Object.getOwnPropertyDescriptors(instance))
  try {
    return membersOf(prototype).every(
      ([name, { get }]) => get && isDeepStrictEqual(copy[name], (instance as Fields)[name]),
    )
  } catch {
    return false
  }
}

export class Classes {
  private readonly met = new Map<string, object>()

  /** The name to store for an instance's class. Undefined where a copy would not behave like the original. */
  nameOf(instance: object): string | undefined {
    const prototype = Object.getPrototypeOf(instance)
    const name = this.identify(instance)
    if (name === undefined || (this.met.size >= MAX_CLASSES && !this.met.has(name))) return undefined
    if (!this.met.has(name)) this.met.set(name, prototype)
    return this.met.get(name) === prototype || Object.hasOwn(STAND_INS, name) ? name : undefined
  }

  prototypeOf(name: string): object | undefined {
    return this.met.get(name) ?? (Object.hasOwn(STAND_INS, name) ? STAND_INS[name] : undefined)
  }

  /** The SDKs' classes are known by their members, as a minifier renames them. Gemini's getters log, so they are not tried. */
  private identify(instance: object): string | undefined {
    if (Buffer.isBuffer(instance)) return 'buffer'
    if (ArrayBuffer.isView(instance)) return 'transformToString' in instance ? AWS_BLOB : undefined
    if ('candidates' in instance && 'functionCalls' in instance && 'codeExecutionResult' in instance) return GEMINI
    return isAllPublic(instance) ? `class ${instance.constructor.name}` : undefined
  }
}
