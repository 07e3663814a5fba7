import { expect, test } from 'vitest'
import { prose } from '../../learning/findings/support'
import { replay, rows } from './support'

const MINUTE = 60_000
const RULES = prose(3000, 'rules')

/** `fields` go into every answer but the first, which has nothing to read. */
const logOf = (cached_tokens, gapMs, fields = {}) =>
  rows(
    16,
    (index) => ({
      request: { model: 'gpt-5.4', instructions: RULES, input: `Question ${index}?` },
      response: {
        status: 'completed',
        usage: {
          input_tokens: 3020,
          output_tokens: 5,
          input_tokens_details: { cached_tokens: index && cached_tokens },
        },
        ...(index > 0 && fields),
      },
    }),
    gapMs,
  )
const listFindings = async (log) => (await replay(log)).diagnostics.filter((each) => 'observed_usd' in each)

test('a vendor that did not read is found, though the simulated one would have', async () => {
  expect(await listFindings(logOf(0, MINUTE))).toMatchObject([{ code: 'VENDOR_NOT_CACHING', calls: 15 }])
})

test('a pause that the real cache outlasted is no finding', async () => {
  expect(await listFindings(logOf(0, 50 * MINUTE))).toMatchObject([{ code: 'EXPIRED_IN_PAUSE' }])
  expect(await listFindings(logOf(2944, 50 * MINUTE))).toEqual([])
})

test("the log's own reason for a miss is heeded", async () => {
  const prompt_cache_diagnostics = { type: 'cache_miss', reason: 'verbosity_changed', cache_missed_tokens: 2944 }
  expect(await listFindings(logOf(0, MINUTE, { prompt_cache_diagnostics }))).toMatchObject([
    { code: 'SETTING_CHANGED', message: expect.stringContaining('verbosity') },
  ])
})
