const DAY = { timeZone: 'UTC', month: 'short', day: 'numeric' } as const
const dayFormat = new Intl.DateTimeFormat('en-US', DAY)
const timeFormat = new Intl.DateTimeFormat('en-US', { ...DAY, hour: '2-digit', minute: '2-digit', hourCycle: 'h23' })

export const formatDay = (time: string) => dayFormat.format(new Date(time))
export const formatTime = (time: string) => timeFormat.format(new Date(time))

export const formatTtl = (seconds: number) => (seconds < 3600 ? `${seconds / 60} min` : `${seconds / 3600} h`)
