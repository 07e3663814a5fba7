import { defineModel, freeWrites } from './define'
import type { ModelSpec, PricePeriod, Prices } from './types'

const priced = (input: number, cacheRead: number, output: number): Prices => ({
  ...freeWrites(input, cacheRead, output),
  cacheWrite: input * 1.25,
  cacheWriteLong: input * 2,
})

function claude(name: string, minTokens: number, prices?: PricePeriod, rest?: Partial<ModelSpec>): ModelSpec {
  const terms = { caching: 'markers', minTokens, longLifetime: true, ...rest } as const
  return defineModel('anthropic', `claude-${name}`, prices ? [prices] : [], terms)
}

const bound = { bindsThinking: true }
const shortOnly = { longLifetime: false }

/** For a model whose cache prices are not published yet. It is planned with the usual multiples. */
const uncachedOnly = (input: number, output: number): PricePeriod => ({
  input,
  output,
  unknownFor: ['cache_read_tokens', 'cache_write_tokens'],
})

export const CLAUDE_MODELS: ModelSpec[] = [
  claude('fable-5-2', 512, priced(8, 0.2, 40), bound),
  claude('mythos-5-2', 512, priced(8, 0.2, 40), bound),
  claude('fable-5-1', 512, priced(10, 0.25, 50), bound),
  claude('mythos-5-1', 512, priced(10, 0.25, 50), bound),
  claude('fable-5', 512, priced(10, 1, 50)),
  claude('mythos-5', 512, priced(10, 1, 50)),
  // The minimum of the 5.6 models is not published, so that of the 5.5 models stands in.
  claude('opus-5-6', 512, uncachedOnly(4, 20), bound),
  claude('opus-5-5', 512, priced(4, 0.2, 20), bound),
  claude('opus-5', 512, priced(5, 0.5, 25)),
  claude('opus-4-8', 1024, priced(5, 0.5, 25)),
  claude('opus-4-7', 2048, priced(5, 0.5, 25)),
  claude('opus-4-6', 4096, priced(5, 0.5, 25)),
  claude('opus-4-5', 4096, priced(5, 0.5, 25)),
  claude('opus-4-1', 1024, priced(15, 1.5, 75)),
  claude('opus-4', 1024, priced(15, 1.5, 75)),
  claude('sonnet-5-6', 512, uncachedOnly(2, 10), bound),
  claude('sonnet-5-5', 512, priced(2, 0.1, 10), bound),
  claude('sonnet-5', 1024, priced(2, 0.2, 10)),
  claude('sonnet-4-6', 1024, priced(3, 0.3, 15)),
  claude('sonnet-4-5', 1024, priced(3, 0.3, 15)),
  claude('sonnet-4', 1024, priced(3, 0.3, 15)),
  claude('haiku-5-5', 512, { ...priced(0.1, 0.01, 0.5), above: { tokens: 100_000, ...priced(0.5, 0.05, 2.5) } }, bound),
  claude('haiku-4-5', 4096, priced(1, 0.1, 5)),
  claude('3-7-sonnet', 1024, undefined, shortOnly),
  claude('3-5-sonnet', 1024, undefined, shortOnly),
]
