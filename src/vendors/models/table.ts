import { CLAUDE_MODELS } from './claude'
import { findPricesAt } from './cost'
import { GEMINI_MODELS } from './gemini'
import { OPENAI_MODELS } from './openai'
import { OTHER_MODELS } from './others'
import { toCanonicalId } from './spelling'
import type { ModelOverride, ModelSpec, Rates, Vendor } from './types'

/** The day on which the table was last checked against the vendors' pages. */
export const TABLE_DATE = '2026-12-21'

const MODELS = new Map(
  [...CLAUDE_MODELS, ...OPENAI_MODELS, ...GEMINI_MODELS, ...OTHER_MODELS].map((spec) => [spec.id, spec]),
)

/** The table's row for an id. Matches are exact: `claude-fable-5` and `claude-fable-5-2` differ fivefold in read price. */
export function findModel(id: string): ModelSpec | undefined {
  return MODELS.get(toCanonicalId(id))
}

/** Each host sets its own price for an open model, and the table has only that of the vendor that it names. */
const OPEN_MODEL_VENDORS = new Set(['deepseek', 'mistral', 'groq'])

/** The table's rates at a provider. A local server's model has none, even under a listed name. */
export function findRates(provider: string, model: string, atMs: number, tokens: number): Rates | undefined {
  const spec = provider === 'local' ? undefined : findModel(model)
  if (!spec || (OPEN_MODEL_VENDORS.has(spec.vendor) && spec.vendor !== provider)) return undefined
  return findPricesAt(spec, atMs, tokens)
}

/** Cautious terms for a model with no row: the short TTL, no rewrites and no price. */
export function assumeCautiousSpec(id: string, vendor: Vendor, caching: ModelSpec['caching']): ModelSpec {
  return { id, vendor, caching, minTokens: 1024, longLifetime: false, bindsThinking: true, prices: [] }
}

/** A name with a tag, such as `deepseek-r1:7b`, is a local server's and shows no vendor. */
const AUTOMATIC_FAMILIES: [RegExp, Vendor][] = [
  [/^gemini-/, 'google'],
  [/^deepseek-(chat|reasoner|v\d)[^:]*$/, 'deepseek'],
  [/^grok-/, 'xai'],
  [/^(mistral|ministral|magistral|codestral|devstral|pixtral)(-[^:]*)?$/, 'mistral'],
  [/^gpt-oss-[^:]*$/, 'groq'],
]

function guessModel(name: string, id: string): ModelSpec | undefined {
  if (name.startsWith('claude-')) return assumeCautiousSpec(name, 'anthropic', 'markers')
  const [, vendor] = AUTOMATIC_FAMILIES.find(([family]) => family.test(name)) ?? []
  // The id stays as it was sent, since `-latest` and a host's prefix decide its price.
  if (vendor) return assumeCautiousSpec(vendor === 'google' ? name : id, vendor, 'automatic')
  if (!/^(gpt-(?!oss)|chatgpt-|ft:gpt-|o\d)/.test(name)) return undefined
  const [, major = 0, minor = 0] = /^gpt-(\d)(?:\.(\d+))?(?:-|$)/.exec(name) ?? []
  const isFrom = (a: number, b: number) => Number(major) > a || (Number(major) === a && Number(minor) >= b)
  return {
    ...assumeCautiousSpec(name, 'openai', isFrom(5, 6) ? 'breakpoints' : 'automatic'),
    instructionsLast: isFrom(6, 2),
  }
}

export interface ResolvedModel {
  spec: ModelSpec
  /** False when the terms are a guess from the id. */
  known: boolean
  /** The user's own entry, if one applied. */
  override?: ModelOverride
}

const VENDOR_BY_CACHING = { markers: 'anthropic', breakpoints: 'openai', automatic: 'openai', none: 'openai' } as const

/** A model's terms from the user's overrides, then the table, then its family. */
export function resolveModel(id: string, overrides: Record<string, ModelOverride> = {}): ResolvedModel | undefined {
  const canonical = toCanonicalId(id)
  const listed = findModel(id)
  const base = listed ?? guessModel(canonical, id)
  const key = Object.hasOwn(overrides, id) ? id : canonical
  const override = Object.hasOwn(overrides, key) ? overrides[key] : undefined
  if (!override) return base && { spec: base, known: listed !== undefined }

  const vendor = override.vendor ?? base?.vendor ?? VENDOR_BY_CACHING[override.caching ?? 'automatic']
  const spec: ModelSpec = {
    ...base,
    id: canonical,
    vendor,
    caching: override.caching ?? base?.caching ?? (vendor === 'anthropic' ? 'markers' : 'automatic'),
    minTokens: override.minTokens ?? base?.minTokens ?? 1024,
    longLifetime: override.longLifetime ?? base?.longLifetime ?? override.prices?.cacheWriteLong !== undefined,
    bindsThinking: override.bindsThinking ?? base?.bindsThinking ?? true,
    prices: override.prices ? [override.prices] : (base?.prices ?? []),
  }
  return { spec, known: true, override }
}
