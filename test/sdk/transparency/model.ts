import { hash } from 'node:crypto'
import { startVendorSimulator } from '../../support/vendor'
import { promptText } from '../../support/vendor/prompt-text'

/** Signatures follow the form that was sent, and ids the order of arrival. No program depends on their values. */
export const blankOpaqueValues = (text) => text.replace(/simulated-\w+|(?<=_)sim\d+/g, '…')

export const isPing = (request) => request.max_tokens === 0 || request.prompt_cache_options?.prewarm === true

const ANSWER_MS = 200
/** Dear enough for a request that repeats to be memoized by default. */
const ANSWER_TOKENS = 500

/** Everything that may sway an answer: the key, the settings, and the words of the prompt in their order. */
function digest(format, request, headers, mayReorder) {
  const { system, messages, input, tools, stream, ...rest } = request
  const { cache_control, prompt_cache_key, prompt_cache_options, prompt_cache_retention, ...settings } = rest
  const prompt = promptText(format, request, { ignoreToolOrder: true })
  // Only this block ever moves, so it is read as if it came first.
  const movable = (mayReorder && /The customer is number \d+\./.exec(prompt)?.[0]) || ''
  const key = headers.get('x-api-key') ?? headers.get('authorization')
  const read = [key, Object.entries(settings).sort(), movable, prompt.replace(movable, '')]
  return hash('sha256', blankOpaqueValues(JSON.stringify(read))).slice(0, 24)
}

/** The local vendor, with a model whose answer changes if anything that it reads does. */
export async function startModel(clock, { mayReorder }) {
  let failure: number | undefined
  let gate: { arrive(): void; opened: Promise<void> } | undefined

  const vendor = await startVendorSimulator({
    now: () => clock.now,
    reply(request, { format, headers }) {
      if (isPing(request)) return undefined
      clock.now += ANSWER_MS
      gate?.arrive()
      const id = digest(format, request, headers, mayReorder)
      const callsTool = request.tools && format !== 'openai-chat' && id < '4'
      return {
        text: `What I read comes to ${id}.`,
        toolCall: callsTool ? { id: `call_${id}`, name: 'find_order' } : undefined,
        outputTokens: ANSWER_TOKENS,
        status: failure,
        until: gate?.opened,
      }
    },
  })

  return {
    ...vendor,
    /** Every call fails with this status while `work` runs. */
    async failDuring(status, work) {
      failure = status
      await work()
      failure = undefined
    },
    /** Keeps answers back until `release`. `arrived` resolves once a call is waiting. */
    keepWaiting() {
      let release = () => {}
      const opened = new Promise<void>((resolve) => {
        release = () => {
          gate = undefined
          resolve()
        }
      })
      const arrived = new Promise<void>((arrive) => {
        gate = { arrive, opened }
      })
      return { arrived, release }
    },
  }
}
