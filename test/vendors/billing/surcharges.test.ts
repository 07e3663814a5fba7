import { expect, test } from 'vitest'
import { user } from '../../tools/simulator/support'
import { garner } from '../streams/support'

test.each([
  ['global', 100_000, 0.1],
  ['us', 100_000, 0.11],
  ['global', 200_000, 0.5],
  ['us', 200_000, 0.55],
])(
  'on a %s Bedrock profile, %i tokens to a model with length tiers cost $%d a million',
  async (region, tokens, price) => {
    const { g } = garner()
    const params = { modelId: `${region}.anthropic.claude-haiku-5-5`, messages: [user([{ text: 'Hey.' }])] }
    await g.call(params, () => ({ stopReason: 'end_turn', usage: { inputTokens: tokens, outputTokens: 0 } }))
    await g.flush()
    expect((await g.telemetry.getSummary(1)).cost_usd).toBeCloseTo((tokens * price) / 1e6, 9)
  },
)
