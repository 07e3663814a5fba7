import { closest, distance } from 'fastest-levenshtein'
import type { Node } from 'jsonc-parser'
import type { Json } from '../../core/util/json'
import { describeError } from '../../core/util/warnings'
import { CALL_OPTION_NAMES } from '../../sdk/options/call-options'
import { type GarnerOptions, resolveSettings } from '../../sdk/options/garner-options'
import { type AcceptedFinding, checkAccepted } from './accepted'
import { ConfigFault, listMembers, toValue } from './parse'

export type FileOptions = GarnerOptions & { acceptedFindings?: AcceptedFinding[] }

/** These take functions, or objects with methods. */
export const CODE_ONLY_OPTIONS: string[] = [
  'geminiCaches',
  'memoStorage',
  'onEvent',
  'onAlert',
  'logger',
  'now',
] satisfies (keyof GarnerOptions)[]

/** The constructor's own checks judge the file, so that the two can't disagree. */
function findCause({ acceptedFindings, ...options }: Json): string | undefined {
  try {
    resolveSettings(options, {})
    checkAccepted(acceptedFindings)
    return undefined
  } catch (error) {
    return describeError(error).replace(/^Garner: /, '')
  }
}

/** Follows the members that the cause names and that give it when they stand alone. Gives the innermost's offset. */
function locate(cause: string, node: Node, enclose: (value: Json) => Json): number | undefined {
  const subject = cause.replace(/ (must|is not one of) .*/s, '')
  for (const { key, offset, value } of listMembers(node)) {
    const alone = (inner: unknown) => enclose({ [key]: inner })
    if (subject.includes(key) && findCause(alone(toValue(value))) === cause)
      return locate(cause, value, alone) ?? offset
  }
  return undefined
}

const UNKNOWN_KEY = /^(.*?([^.\s]*) is not one of the .*) \(([\w, ]+)\)$/s

/** Rewords a message that was written for code, and names the key that a misspelt one is likely to mean. */
function reword(cause: string): string {
  const key = cause.split(' ', 1)[0] as string
  if (CALL_OPTION_NAMES.includes(key) && cause.startsWith(`${key} is not`))
    return `${key} is an option of calls. Move it into "defaults": { "${key}": … }, or into "sites"`
  const [, fault, given = '', list = ''] = UNKNOWN_KEY.exec(cause) ?? []
  if (!fault)
    return cause.replace('a function, true or false', 'true or false').replace(/'([^']*)'(?=[:, ]|$)/g, '"$1"')
  const known = list.split(', ').filter((name) => !CODE_ONLY_OPTIONS.includes(name))
  if (known.includes('bufferPath')) known.push('acceptedFindings')
  const nearest = closest(given, known)
  const isClose = distance(given.toLowerCase(), nearest.toLowerCase()) <= Math.max(2, nearest.length / 3)
  return isClose ? `${fault}. Did you mean "${nearest}"?` : `${fault} (${known.join(', ')})`
}

/** Gives the options in a parsed file, or throws a `ConfigFault`. */
export function checkOptions(root: Node): FileOptions {
  for (const { key, offset } of listMembers(root)) {
    if (CODE_ONLY_OPTIONS.includes(key))
      throw new ConfigFault(`${key} can be given only in code, as in new Garner({ ${key} })`, offset)
  }
  // `$schema` is for editors.
  const withoutSchema = ({ $schema, ...options }: Json) => options
  const options = withoutSchema(toValue(root) as Json)
  const cause = findCause(options)
  if (cause) throw new ConfigFault(reword(cause), locate(cause, root, withoutSchema) ?? root.offset)
  return options
}
