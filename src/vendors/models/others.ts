import { defineModel, freeWrites as priced } from './define'
import type { ModelSpec, PricePeriod, Vendor } from './types'

/** Most of these vendors publish no minimum, so OpenAI's stands in. */
const automatic = (vendor: Vendor, id: string, prices: PricePeriod, minTokens = 1024) =>
  defineModel(vendor, id, [prices], { minTokens })

/** Nova takes cache points, and charges nothing extra for a write. */
function nova(name: string, input: number, output: number): ModelSpec {
  const prices = { ...priced(input, input / 4, output), cacheWrite: input }
  return { ...automatic('amazon', `nova-${name}`, prices), caching: 'markers' }
}

const DEEPSEEK_PEAK: Pick<PricePeriod, 'peak'> = {
  peak: {
    factor: 2,
    hours: [
      [1, 4],
      [6, 10],
    ],
  },
}

export const OTHER_MODELS: ModelSpec[] = [
  nova('micro', 0.035, 0.14),
  nova('lite', 0.06, 0.24),
  nova('pro', 0.8, 3.2),
  nova('premier', 2.5, 12.5),
  nova('2-lite', 0.3, 2.5),
  automatic('deepseek', 'deepseek-v4-pro', { from: '2026-08-17', ...priced(0.66, 0.022, 1.98), ...DEEPSEEK_PEAK }),
  automatic('deepseek', 'deepseek-v4-flash', { ...priced(0.15, 0.003, 0.6), ...DEEPSEEK_PEAK }),
  automatic('xai', 'grok-4.7', { ...priced(2, 0.5, 6), above: { tokens: 199_999, ...priced(4, 1, 12) } }),
  automatic('mistral', 'mistral-medium-3-5', priced(1.5, 0.15, 7.5), 64),
  automatic('groq', 'gpt-oss-120b', priced(0.15, 0.075, 0.6)),
]
