import { types } from 'node:util'
import { GarnerError } from '../../../core/protocol/errors'

const MAX_LENGTH = 500

const SECRETS: [pattern: RegExp, mask: string][] = [
  [/\b(?:bearer|basic) +\S+|\b(?:grn_|sk-|AKIA|AIza)[\w-]+/gi, '[key]'],
  [/\b[a-z][a-z\d+.-]*:\/\/\S+/gi, '[url]'],
  // Folder names may hold spaces, so a path runs to the last separator before any punctuation.
  [/(?<![\w\]+/])(?:[a-z]:|~|\.{1,2})?[\\/](?:[^'"():,]*[\\/])?[^\s'"(),]+/gi, '[path]'],
  [/[\w+/=-]{32,}/g, '[encoded]'],
]

const BUILT_IN_ERRORS = [TypeError, RangeError, SyntaxError, ReferenceError, URIError]

/** Masks keys, URLs, paths and long encoded strings. */
export function redact(text: string, apiKey: string): string {
  const bounded = (apiKey ? text.replaceAll(apiKey, '[key]') : text).slice(0, 4 * MAX_LENGTH)
  return SECRETS.reduce((rest, [pattern, mask]) => rest.replace(pattern, mask), bounded).slice(0, MAX_LENGTH)
}

/** An error from code that has seen a request may quote the prompt, so only the name of its type is used. */
export const nameErrorType = (error: unknown) =>
  (types.isNativeError(error) && BUILT_IN_ERRORS.find((kind) => error instanceof kind)?.name) || 'Error'

/** For an error from Garner's storage or requests, which never see a prompt. */
export function describeOwnError(error: unknown): string {
  const { code, syscall, message } = Object(error)
  const isOwn = error instanceof GarnerError || typeof syscall === 'string' || String(code).startsWith('SQLITE_')
  return isOwn ? String(message) : nameErrorType(error)
}
