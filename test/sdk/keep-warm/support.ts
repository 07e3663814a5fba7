import { claude, times, user, words } from '../../tools/simulator/support'
import { everyRewrite, impose, setUp } from '../client/support'

/** Both models' entries are due a ping 60 seconds before they expire. */
export const VENDORS = {
  claude: { ttlSeconds: 300, dueSeconds: 241 },
  gpt: { ttlSeconds: 1800, dueSeconds: 1741 },
}

/** A conversation that shares nothing with one of another name. */
export const toClaude = (name = 'a', fields = {}) =>
  claude({ model: 'claude-sonnet-5-5', system: words(3000, name), messages: [user(words(2000, name))], ...fields })
export const toGpt = (name = 'a', fields = {}) => ({
  model: 'gpt-6.2-sol',
  input: [{ role: 'developer', content: words(3000, name) }, user(words(2000, name))],
  ...fields,
})

export const isPing = (request) => request.max_tokens === 0 || request.prompt_cache_options?.prewarm === true

export async function setUpPings(options = {}, vendorOptions = {}) {
  const parts = await setUp(options, vendorOptions)
  const { g, anthropic, openai, clock, calls } = parts
  const send = (params) => (params.input ? openai.responses : anthropic.messages).create(params)
  return {
    ...parts,
    send,
    call: (params, callOptions = {}) => g.call(params, send, { keepWarm: send, ...callOptions }),
    /** Pins a manifest under which conversations often come back late, whatever the optimizer goes on to learn. */
    async expectReturns(build: (name: string) => object = toClaude) {
      await g.call(build('first'), send)
      const rates = times(15, () => 0.5)
      await impose(parts, { policy: { ...everyRewrite([]), pauses: { 'first turn': { ends: rates, hits: rates } } } })
    },
    pings: () => calls.filter(({ request }) => isPing(request)),
    async pause(seconds = VENDORS.claude.dueSeconds) {
      clock.now += seconds * 1000
      await g.flush()
    },
  }
}
