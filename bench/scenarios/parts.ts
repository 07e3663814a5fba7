import type { Random } from './random'
import type { Call, Tool, Turn } from './types'

export const SECOND = 1000
export const MINUTE = 60 * SECOND

export const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index))

export const user = (text: string): Turn => ({ role: 'user', text })
export const assistant = (text: string): Turn => ({ role: 'assistant', text })

export const toolbox = (random: Random, count: number, tokens: number): Tool[] =>
  times(count, (index) => ({ name: `tool_${index}`, description: random.text(random.around(tokens, 0.3)) }))

export const inOrder = (calls: Call[]) => calls.toSorted((a, b) => a.atMs - b.atMs)

/** The first `count` calls of visits that begin at random. A visit is one call, or a whole conversation. */
export function arrivals(random: Random, count: number, meanGapMs: number, visit: (atMs: number) => Call | Call[]) {
  const calls: Call[] = []
  const started = (atMs: number) => calls.filter((call) => call.atMs <= atMs).length
  // Visits keep coming to the end, so that traffic doesn't thin out to the tails of the last few.
  for (let atMs = 0; calls.length < count || started(atMs) < count; atMs += random.wait(meanGapMs)) {
    calls.push(...[visit(atMs)].flat())
  }
  return inOrder(calls).slice(0, count)
}

/** One stretch of traffic after another. */
export function followedBy(first: Call[], second: Call[]): Call[] {
  const startMs = (first.at(-1)?.atMs ?? 0) + 10 * SECOND
  return [...first, ...second.map((call) => ({ ...call, atMs: startMs + call.atMs }))]
}
