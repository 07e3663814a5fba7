import { expect, onTestFinished } from 'vitest'
import { openGarner } from '../../sdk/client/support'
import { startVendorSimulator } from '../../support/vendor'
import { words } from '../../tools/simulator/support'

/** Longer than any model's minimum. */
export const RULES = words(6000)
const ANSWER = 'An answer that is long enough to arrive in several pieces.'
export const QUESTIONS = ['First question.', 'Second question.']
export const TOOL_CALL = { name: 'search', input: { query: 'long enough to arrive in pieces' } }
export const WAYS = [
  ['plain', false],
  ['streamed', true],
]

export async function collect(stream) {
  const chunks = []
  for await (const chunk of stream) chunks.push(chunk)
  return chunks
}

export const claudeText = (events) => events.map(({ delta }) => delta?.text ?? '').join('')

/** A Garner and a simulator on one clock, for the length of a test. */
export async function setUp(options = {}, vendorOptions = {}) {
  const garner = openGarner(options)
  const { g, clock, events } = garner
  const server = await startVendorSimulator({ now: () => clock.now, reply: () => ({ text: ANSWER }), ...vendorOptions })
  onTestFinished(() => Promise.all([garner.close(), server.close()]))

  /** Asks each question in turn. `ask` gives the text that the caller saw. Returns the usage that was billed. */
  async function askEach(ask, questions = QUESTIONS) {
    for (const question of questions) {
      expect(await ask(question)).toBe(ANSWER)
      clock.now += 5000
    }
    await g.flush()
    // A refusal would be hidden by the retry with the unedited request.
    expect(server.calls.map(({ error, status }) => error ?? status)).toEqual(questions.map(() => 200))
    const billed = server.calls.map(({ bill }) => bill.usage)
    expect(events.map(({ usage }) => usage)).toEqual(billed)
    return billed
  }

  /** The first call finds nothing in the cache, and the second reads most of what they share. */
  async function expectSecondReads(ask) {
    const [first, second] = await askEach(ask)
    expect(first.cache_read_tokens).toBe(0)
    expect(second.cache_read_tokens).toBeGreaterThan(5800)
  }

  return { ...garner, ...server, askEach, expectSecondReads }
}

export async function chatText(response) {
  if (response.choices) return response.choices[0].message.content
  return (await collect(response)).map(({ choices }) => choices[0]?.delta.content ?? '').join('')
}
