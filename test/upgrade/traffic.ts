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
