/** Checks for options. A schema library would do, but it would be most of the SDK's import time. */

/** Throws a `TypeError` that names the option. It never repeats the value, which may be a secret. */
export type Check = (value: unknown, name: string) => void

export const must =
  (holds: (value: unknown) => boolean, expected: string): Check =>
  (value, name) => {
    if (!holds(value)) throw new TypeError(`Garner: ${name} must be ${expected}`)
  }

export const anObject = must(
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
  'an object',
)

export const aBoolean = must((value) => typeof value === 'boolean', 'true or false')
export const aFunction = must((value) => typeof value === 'function', 'a function')

export const withMethods =
  (...methods: string[]): Check =>
  (value, name) => {
    for (const method of methods) aFunction((value as Record<string, unknown> | null)?.[method], `${name}.${method}`)
  }

export const text = (most = Infinity, least = 1) =>
  must(
    (value) => typeof value === 'string' && value.length >= least && value.length <= most,
    `${least > 0 ? 'non-empty ' : ''}text${most < Infinity ? ` of at most ${most} characters` : ''}`,
  )

export const number = (least: number, most: number, whole?: 'whole') =>
  must(
    (value) => typeof value === 'number' && value >= least && value <= most && (!whole || Number.isInteger(value)),
    `a ${whole ? 'whole ' : ''}number from ${least}${most < Number.MAX_SAFE_INTEGER ? ` to ${most}` : ' up'}`,
  )

export const oneOf = (...choices: string[]) =>
  must((value) => choices.includes(value as string), `one of ${choices.join(', ')}`)

export const record =
  (check: Check, most = Infinity): Check =>
  (value, name) => {
    anObject(value, name)
    const entries = Object.entries(value as object)
    if (entries.length > most) throw new TypeError(`Garner: ${name} may have at most ${most} entries`)
    for (const [key, item] of entries) {
      text(256)(key, `each key of ${name}`)
      check(item, `${name}.${key}`)
    }
  }

/** Where an option belongs that is easily given in the wrong place. */
const RIGHT_PLACES = new Map([
  ['keepWarm', 'It belongs to a call: g.call(params, send, { keepWarm: send }), or g.with({ keepWarm: true }).fetch'],
])

export function checkFields(value: unknown, checks: Record<string, Check>, name: string, prefix = ''): void {
  anObject(value, name)
  for (const [key, item] of Object.entries(value as object)) {
    if (item === undefined) continue
    if (!Object.hasOwn(checks, key)) {
      const help = RIGHT_PLACES.has(key) ? `. ${RIGHT_PLACES.get(key)}` : ` (${Object.keys(checks).join(', ')})`
      throw new TypeError(`Garner: ${prefix}${key} is not one of the ${name}${help}`)
    }
    checks[key]?.(item, prefix + key)
  }
}

export const shaped =
  (checks: Record<string, Check>, required: string[] = []): Check =>
  (value, name) => {
    anObject(value, name)
    checkFields(value, checks, `fields of ${name}`, `${name}.`)
    for (const key of required) checks[key]?.((value as Record<string, unknown>)[key], `${name}.${key}`)
  }
