import { TABLE_DATE } from '../../vendors/models/table'
import { Skip } from './problems'

export type TimeUnit = 's' | 'ms'

export const TABLE_MS = Date.parse(TABLE_DATE)
/** A time before 2000 is an offset from the start of the log. */
const FIRST_DATE_MS = Date.UTC(2000, 0)
const LAST_DATE_MS = Date.UTC(2200, 0)
const NUMBER = /^\d+(\.\d+)?(e\+?\d+)?$/i
const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?:Z|UTC|([+-]\d\d):?(\d\d)?)?)?$/i
/** As in a `Date` header. */
const HTTP_DATE = /^\w{3}, \d\d? \w{3} \d{4} \d\d:\d\d:\d\d (GMT|UTC|[+-]\d{4})$/

function parseDate(text: string): number {
  if (HTTP_DATE.test(text)) return Date.parse(text)
  const [, day = '', time = '00:00', hours = '+00', minutes = '00'] = ISO.exec(text) ?? []
  // `Date` would roll 30 February over into March.
  const isRealDay = new Date(day).toJSON()?.startsWith(day)
  return isRealDay ? Date.parse(`${day}T${time.replace(',', '.')}${hours}:${minutes}`) : Number.NaN
}

/** Seconds, milliseconds, microseconds and nanoseconds since 1970 are told apart by their size. */
function toMs(amount: number, unit: TimeUnit | undefined): number {
  if (unit) return unit === 's' ? amount * 1000 : amount
  return amount < 1e11 ? amount * 1000 : amount < 1e14 ? amount : amount < 1e17 ? amount / 1e3 : amount / 1e6
}

/** In epoch milliseconds. Offsets are counted from the day of the price table. */
export function readTime(timestamp: unknown, unit: TimeUnit | undefined): { atMs: number; isOffset: boolean } {
  if (timestamp == null) throw new Skip('it has no timestamp')
  const text = typeof timestamp === 'object' ? '' : String(timestamp).trim()
  const ms = Math.round(NUMBER.test(text) ? toMs(Number(text), unit) : parseDate(text))
  if (Number.isNaN(ms)) throw new Skip('its timestamp is not ISO text (2026-01-31T09:30:00Z), seconds or milliseconds')
  if (ms < 0 || ms >= LAST_DATE_MS) throw new Skip('its timestamp is not between the years 1970 and 2200')
  const isOffset = ms < FIRST_DATE_MS
  return { atMs: isOffset ? TABLE_MS + ms : ms, isOffset }
}
