import type { CacheManifest } from '../protocol/manifest'

const UNKNOWN = 'unknown'

const grouped = (amount: number, decimals: number) =>
  Math.abs(amount).toLocaleString('en-US', { minimumFractionDigits: decimals, maximumFractionDigits: decimals })

export const count = (amount: number) => grouped(amount, 0)

/** Such as "1 call" and "2,000 calls". */
export const counted = (amount: number, noun: string) => `${count(amount)} ${noun}${amount === 1 ? '' : 's'}`

/** Shows cents, or four decimals below a cent, so that a small cost or loss does not look like zero. */
export function dollars(amount: number | null): string {
  if (amount === null) return UNKNOWN
  const size = Math.abs(amount)
  if (size < 0.00005) return '$0.00'
  return `${amount < 0 ? '-' : ''}$${grouped(size, size < 0.01 ? 4 : 2)}`
}

/** A fraction as a percentage. */
export function share(fraction: number | null): string {
  if (fraction === null || !Number.isFinite(fraction)) return UNKNOWN
  const percent = grouped(fraction * 100, Math.abs(fraction) < 0.0995 ? 1 : 0)
  return percent === '0.0' ? '0%' : `${fraction < 0 ? '-' : ''}${percent}%`
}

/** A cost beside a baseline, in words: "saved $1.20 (30%)" or "lost $0.10 (2.5%)". */
export function describeSaving(cost: number | null, baseline: number | null): string {
  if (cost === null || baseline === null) return UNKNOWN
  const gap = Math.abs(baseline - cost)
  if (dollars(gap) === dollars(0)) return 'no difference'
  return `${cost < baseline ? 'saved' : 'lost'} ${dollars(gap)}${baseline > 0 ? ` (${share(gap / baseline)})` : ''}`
}

export function duration(seconds: number): string {
  if (seconds % 3600 === 0) return counted(seconds / 3600, 'hour')
  return seconds % 60 === 0 ? counted(seconds / 60, 'minute') : counted(seconds, 'second')
}

/** A measured time, such as "850 ms" or "2.5 min". */
export function timeSpan(ms: number): string {
  if (ms < 1000) return `${count(ms)} ms`
  if (ms < 60_000) return `${grouped(ms / 1000, 1)} s`
  return ms < 3_600_000 ? `${grouped(ms / 60_000, 1)} min` : `${grouped(ms / 3_600_000, 1)} h`
}

export const shortVersion = (manifestVersion: string) => manifestVersion.slice(0, 12)

export const formatTags = (tags: Record<string, string>) =>
  Object.entries(tags)
    .map(([name, value]) => `${name}=${value}`)
    .join(', ')

export const namePolicy = ({ policy }: CacheManifest) => (policy?.mode === 'learned' ? 'learned' : 'usual rule')

export const describePartialCalls = (calls: number) =>
  `Spend may be too low for ${counted(calls, 'call')} whose stream was cut short`
