import { asCount, asObject } from '../../util/json'
import type { LoggedUsage } from './types'

/** Exporters write 64-bit numbers as text. */
export const toCount = (value: unknown) => asCount(typeof value === 'string' && value.trim() ? Number(value) : value)

const USAGE_FIELDS = ['promptTokens', 'outputTokens', 'cacheReadTokens', 'cacheWriteTokens'] as const

/** Loggers write zeros where they have no counts, and no real call is free of tokens. */
export function toUsage(given: unknown): LoggedUsage | undefined {
  const usage: LoggedUsage = {}
  for (const field of USAGE_FIELDS) {
    const tokens = toCount(asObject(given)[field])
    if (tokens || (tokens === 0 && field !== 'promptTokens')) usage[field] = tokens
  }
  return Object.values(usage).some(Boolean) ? usage : undefined
}
