import { asCount, asObject, isObject, type Json } from '../../../core/util/json'
import { Skip } from '../problems'
import { unpack } from '../python'
import type { LoggedUsage } from './types'

/** Exporters write 64-bit numbers as text. */
export const toCount = (value: unknown) => asCount(typeof value === 'string' && value.trim() ? Number(value) : value)

/** Python writes `True`, and databases `t` or 1. */
export const isTrue = (value: unknown) => /^(true|t|1)$/i.test(String(value).trim())

/** Undefined for the empty text that exports have in place of a missing value. */
export const toName = (value: unknown) => (typeof value === 'string' && value.trim()) || undefined

/** Trims and lowercases a field such as a type or a status. */
export const toWord = (value: unknown) => toName(value)?.toLowerCase()

/** Helicone and browsers give a status of 0 or less to a call that got no answer. */
export const isFailure = (status: unknown) =>
  /^\s*-?\d+(\.0)?\s*$/.test(String(status)) && Math.floor(Number(status) / 100) !== 2

export const unpackObject = (value: unknown) => asObject(unpack(value))

export const isEmpty = (value: unknown) =>
  value == null ||
  value === '' ||
  value === 'null' ||
  ((isObject(value) || Array.isArray(value)) && Object.keys(value).length === 0)

/** `remedy` says how to make the logger keep its prompts. */
export const noPrompt = (remedy: string) => new Skip(`its prompt was not logged. ${remedy}`, 'INCOMPLETE_PROMPT')

/** Gathers numbered attributes, such as `gen_ai.prompt.0.role`, into a list. */
export function gather(attributes: Json, prefix: string): Json[] {
  const items = new Map<number, Json>()
  for (const [name, value] of Object.entries(attributes)) {
    const [, index, field] = (name.startsWith(prefix) && /^\.(\d+)\.(.+)/.exec(name.slice(prefix.length))) || []
    if (field) items.set(Number(index), Object.assign(items.get(Number(index)) ?? {}, { [field]: value }))
  }
  return [...items].sort(([a], [b]) => a - b).map(([, item]) => item)
}

const USAGE_FIELDS = ['promptTokens', 'outputTokens', 'cacheReadTokens', 'cacheWriteTokens'] as const

/** `isCacheApart` is for a log whose count of the prompt leaves out the cached tokens. */
export function toUsage(given: unknown, isCacheApart = false): LoggedUsage | undefined {
  const usage: LoggedUsage = {}
  for (const field of USAGE_FIELDS) {
    const tokens = toCount(asObject(given)[field])
    if (tokens !== undefined) usage[field] = tokens
  }
  const cached = (usage.cacheReadTokens ?? 0) + (usage.cacheWriteTokens ?? 0)
  // A count that is below the cached tokens can't include them, whatever the format says.
  if (usage.promptTokens !== undefined && (isCacheApart || usage.promptTokens < cached)) usage.promptTokens += cached
  // Loggers write zeros where they have no counts, and no real prompt is empty.
  if (usage.promptTokens === 0) usage.promptTokens = undefined
  return Object.values(usage).some(Boolean) ? usage : undefined
}
