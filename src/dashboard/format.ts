export { count, counted, dollars, share } from '../reports/figures'

const DAY = { timeZone: 'UTC', month: 'short', day: 'numeric' } as const
const dayFormat = new Intl.DateTimeFormat('en-US', DAY)
const timeFormat = new Intl.DateTimeFormat('en-US', { ...DAY, hour: '2-digit', minute: '2-digit', hourCycle: 'h23' })

export const dayName = (time: string) => dayFormat.format(new Date(time))
export const timeName = (time: string) => timeFormat.format(new Date(time))

export const ttl = (seconds: number) => (seconds < 3600 ? `${seconds / 60} min` : `${seconds / 3600} h`)
