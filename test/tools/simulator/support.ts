import { VendorSimulator } from '../../support/vendor/simulator'

export const SECOND = 1000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE
/** What the simulator adds for each message, and for Claude's system prompt. */
export const OVERHEAD = 3

/** Exactly this many tokens, at four characters each. */
export const words = (tokens, seed = 'a') => seed.padEnd(tokens * 4, '.')
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))
export const user = (content) => ({ role: 'user', content })
export const assistant = (content) => ({ role: 'assistant', content })
export const text = (value, fields = {}) => ({ type: 'text', text: value, ...fields })

export const SHORT = { cache_control: { type: 'ephemeral' } }
export const LONG = { cache_control: { type: 'ephemeral', ttl: '1h' } }
export const BREAK = { prompt_cache_breakpoint: { mode: 'explicit' } }
export const BREAK_LONG = { prompt_cache_breakpoint: { mode: 'explicit', ttl: '12h' } }
export const EXPLICIT = { prompt_cache_options: { mode: 'explicit' } }

export const claude = (fields = {}) => ({
  model: 'claude-sonnet-4-6',
  max_tokens: 9,
  messages: [user('Hey.')],
  ...fields,
})
export const gpt = (fields = {}) => ({ model: 'gpt-6-sol', messages: [user('Hey.')], ...fields })

/** One account. Each call comes a second after the last, unless it is given another pause. */
export function account(format, options = {}) {
  const simulator = new VendorSimulator(options)
  let now = 0
  return (params, pauseMs = SECOND) => {
    now += pauseMs
    const { usage } = simulator.bill(format, params, now)
    const { input_tokens: plain, cache_read_tokens: read, cache_write_tokens: write } = usage
    return { plain, read, write, long: usage.cache_write_long_tokens }
  }
}
