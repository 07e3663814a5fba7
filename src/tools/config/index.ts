import { lstatSync, readFileSync, statSync } from 'node:fs'
import { homedir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { GarnerError } from '../../core/protocol/errors'
import { detectEncoding } from '../../core/util/encoding'
import { attempt } from '../../core/util/guard'
import { describeError } from '../../core/util/warnings'
import type { GarnerOptions } from '../../sdk/options/garner-options'
import { checkOptions, type FileOptions } from './check'
import { BACKSLASH, ConfigFault, listMembers, parseConfig } from './parse'

const FILE_NAME = 'garner.config.json'

const READ_FAILURES: Record<string, string> = { ENOENT: 'does not exist', EISDIR: 'is a folder' }

const badConfig = (message: string) => new GarnerError(message, { code: 'BAD_CONFIGURATION' })

/** No shell reads the file, so `~` is expanded here. */
const resolveFrom = (folder: string, path: string) =>
  /^~[\\/]/.test(path) ? join(homedir(), path.slice(2)) : resolve(folder, path)

/** The absolute path of `path`, else of `GARNER_CONFIG`, else of the working folder's file if it has one. */
export function findConfigFile(path?: string): string | undefined {
  const named = path ?? (process.env.GARNER_CONFIG || undefined)
  if (named !== undefined) return resolveFrom('.', named)
  // A link that leads nowhere was meant to be a config, so it counts as found and is then refused.
  return attempt(() => lstatSync(FILE_NAME)) && resolve(FILE_NAME)
}

function readText(file: string): string {
  let bytes: Buffer
  try {
    bytes = readFileSync(file)
  } catch (error) {
    const failure = READ_FAILURES[Object(error).code] ?? `cannot be read: ${describeError(error)}`
    throw badConfig(`The config file ${file} ${failure}`)
  }
  const text = attempt(() =>
    new TextDecoder(detectEncoding(bytes.toString('hex', 0, 2)), { fatal: true }).decode(bytes),
  )
  if (text === undefined || text.includes('\0'))
    throw badConfig(`The config file ${file} is not text in UTF-8 or UTF-16. Save it as UTF-8`)
  return text
}

function readOptions(text: string, folder: string): FileOptions {
  const root = parseConfig(text)
  const options = checkOptions(root)
  for (const { key, offset, value } of listMembers(root)) {
    if (key !== 'manifestFile' && (key !== 'bufferPath' || value.value === ':memory:')) continue
    // In "C:\temp", JSON reads a tab.
    if (/\p{Cc}/u.test(value.value)) throw new ConfigFault(`${key} holds a control character: ${BACKSLASH}`, offset)
    const path = resolveFrom(folder, value.value)
    const stats = attempt(() => statSync(path))
    if (stats?.isDirectory()) throw new ConfigFault(`${key} names ${path}, which is a folder`, offset)
    if (!stats && key === 'manifestFile') throw new ConfigFault(`${key} names ${path}, which does not exist`, offset)
    options[key] = path
  }
  return options
}

/**
 * The options in the config file, with its paths made absolute, or `{}` if there is none. A wrong file throws a
 * `GarnerError` that gives the line, the column and the cause. It never repeats a value that may be a secret.
 */
export function loadConfigFile(path?: string): FileOptions {
  const file = findConfigFile(path)
  if (file === undefined) return {}
  const text = readText(file)
  try {
    return readOptions(text, dirname(file))
  } catch (error) {
    if (!(error instanceof ConfigFault)) throw badConfig(`${file} cannot be read: ${describeError(error)}`)
    const lines = text.slice(0, error.offset).split(/\r\n?|\n/)
    throw badConfig(`${file}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}: ${error.message}`)
  }
}

/** The part of the file that `new Garner()` takes. */
export function loadConfig(path?: string): GarnerOptions {
  const { acceptedFindings, ...options } = loadConfigFile(path)
  return options
}
