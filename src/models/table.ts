import { CLAUDE_MODELS } from './claude'
import { OPENAI_MODELS } from './openai'
import { canonicalId } from './spelling'
import type { ModelOverride, ModelSpec } from './types'

/** The day on which the table was last checked against the vendors' pages. */
export const TABLE_DATE = '2026-12-21'

const MODELS = new Map([...CLAUDE_MODELS, ...OPENAI_MODELS].map((spec) => [spec.id, spec]))

/** The table's row for an id. Matches are exact: `claude-fable-5` and `claude-fable-5-2` differ fivefold in read price. */
export function findModel(id: string): ModelSpec | undefined {
  return MODELS.get(canonicalId(id))
}

/** Cautious terms for an id that names a family but has no row: the short lifetime, no rewrites and no price. */
function guessModel(id: string): ModelSpec | undefined {
  const unknown = { id, minTokens: 1024, longLifetime: false, bindsThinking: true, prices: [] }
  if (id.startsWith('claude-')) return { ...unknown, vendor: 'anthropic', caching: 'markers' }
  if (!/^(gpt-(?!oss)|chatgpt-|ft:gpt-|o\d)/.test(id)) return undefined
  const [, major = 0, minor = 0] = /^gpt-(\d)(?:\.(\d+))?(?:-|$)/.exec(id) ?? []
  const takesBreakpoints = Number(major) > 5 || (Number(major) === 5 && Number(minor) >= 6)
  return { ...unknown, vendor: 'openai', caching: takesBreakpoints ? 'breakpoints' : 'automatic' }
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
  const canonical = canonicalId(id)
  const listed = findModel(id)
  const base = listed ?? guessModel(canonical)
  const key = [id, canonical].find((name) => Object.hasOwn(overrides, name))
  const override = key === undefined ? undefined : overrides[key]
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
