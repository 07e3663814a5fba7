import type { Caching } from '../../vendors/models/types'
import type { Access } from './cache'
import type { BlockPrefix, Measured } from './prefixes'
import type { Prompt, ReadContext } from './types'

/** Where one way of caching looks for a hit, and where it writes. */
type Scheme = (measured: Measured, prompt: Prompt, context: ReadContext) => Access

/** The vendors' limits: how far behind a marker they look for a hit, and how many writes one request makes. */
const LOOKBACK = 20
const MAX_WRITES = 4

/** Automatic caches report hits in multiples of this. */
export const STEP_TOKENS = 128
const STORED_STEP_TOKENS: Record<string, number> = { 'gpt-5.5': 2048 }

function listMarkers(blocks: BlockPrefix[]): Access['writes'] {
  return blocks.flatMap(({ block }, index) => (block.marker ? { index, ttl: block.marker } : []))
}

const markers: Scheme = ({ blocks }) => {
  const writes = listMarkers(blocks)
  const lookups: number[] = []
  for (const write of writes) {
    for (let index = write.index, positions = 0; index >= 0 && positions < LOOKBACK; index--) {
      lookups.push(index)
      if (!blocks[index]?.block.sharesPosition) positions++
    }
  }
  return { prefixes: blocks, lookups, writes }
}

const breakpoints: Scheme = ({ blocks }, prompt, context) => {
  const marked = listMarkers(blocks)
  const lookups = marked.slice(-(context.options.breakpointsTried ?? 50)).map(({ index }) => index)
  if (prompt.explicitOnly) return { prefixes: blocks, lookups, writes: marked.slice(-MAX_WRITES) }

  const writes = marked.slice(1 - MAX_WRITES)
  const latest = blocks.findLastIndex(({ block }) => block.implicitEnd)
  if (latest < 0) return { prefixes: blocks, lookups, writes }
  if (!writes.some(({ index }) => index === latest)) writes.push({ index: latest, ttl: prompt.implicitTtl ?? 'short' })
  lookups.push(latest)
  for (let index = latest - 1, endings = 0; index >= 0; index--) {
    const isRecentEnding = blocks[index + 1]?.block.opensMessage && endings++ < LOOKBACK
    if (isRecentEnding || blocks[index]?.block.implicitEnd === 'head') lookups.push(index)
  }
  return { prefixes: blocks, lookups, writes: writes.sort((a, b) => a.index - b.index) }
}

const automatic: Scheme = ({ steps }, _, { spec }) => {
  const prefixes = steps.filter(({ tokens }) => tokens % (STORED_STEP_TOKENS[spec.id] ?? STEP_TOKENS) === 0)
  const lookups = prefixes.map((_, index) => index)
  return { prefixes, lookups, writes: lookups.map((index) => ({ index, ttl: 'short' })) }
}

const none: Scheme = () => ({ prefixes: [], lookups: [], writes: [] })

const SCHEMES: Record<Caching, Scheme> = { markers, breakpoints, automatic, none }

export function planAccess(measured: Measured, prompt: Prompt, context: ReadContext, tokenScale = 1): Access {
  const { prefixes: estimated, lookups, writes } = SCHEMES[context.spec.caching](measured, prompt, context)
  // Prefixes are scaled only now, so that their keys stay the same from call to call.
  const prefixes =
    tokenScale === 1
      ? estimated
      : estimated.map(({ key, tokens }) => ({ key, tokens: Math.round(tokens * tokenScale) }))
  // A prefix under the model's minimum is no error. It is just not cached.
  const fits = (tokens = 0) => tokens >= context.spec.minTokens && tokens <= (prompt.maxCachedTokens ?? tokens)
  return { prefixes, lookups, writes: writes.filter(({ index }) => fits(prefixes[index]?.tokens)) }
}
