// The made-up traffic behind the stored files. Their hashes rest on these exact requests, so don't edit them.

export const MODEL = ['anthropic', 'claude-sonnet-4-6'] as const
export const START_MS = Date.UTC(2026, 11, 7, 9)
export const PAUSE_MS = 10 * 60_000
export const TAGS = { team: 'reports' }
export const ADMIN_KEY = 'not-a-secret-only-for-the-upgrade-tests'

export const request = (run: number) => ({
  model: MODEL[1],
  max_tokens: 9,
  system: 'Write the report.'.padEnd(20_000, '.'),
  messages: [{ role: 'user', content: `Run ${run}`.padEnd(2000, '.') }],
})

const user = (content: string) => ({ role: 'user', content })
const template = (run: number) => `${'Extract the fields. '.repeat(500)}\n\n${`Input ${run}. `.repeat(100)}`

/** Conversations on models that bind thinking. Each opens with one text, whose first part never changes. */
export const CONVERSATIONS = {
  anthropic: {
    turns: 'messages',
    open: (run: number) => ({ model: 'claude-sonnet-5-5', max_tokens: 9, messages: [user(template(run))] }),
    reply: ({ content }) => [{ role: 'assistant', content }],
  },
  'openai-responses': {
    turns: 'input',
    open: (run: number) => ({ model: 'gpt-6.2-sol', store: false, input: [user(template(run))] }),
    reply: ({ output }) => output,
  },
}

export function countOpeningBlocks(format, params) {
  const { content } = params[CONVERSATIONS[format].turns][0]
  return typeof content === 'string' ? 1 : content.length
}

/** The two turns of a chat. */
export function pausedChat(run: number) {
  const opening = { ...request(run), model: 'claude-sonnet-5-5', system: `Chat ${run}`.padEnd(20_000, '.') }
  return [
    opening,
    { ...opening, messages: [...opening.messages, { role: 'assistant', content: 'Yes.' }, user('Go on.')] },
  ]
}
