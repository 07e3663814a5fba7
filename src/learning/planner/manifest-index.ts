import type { CacheManifest } from '../../core/protocol/manifest'

/** A manifest's lists as maps and sets, built once so that each call can look things up quickly. */
export type ManifestIndex = Readonly<ReturnType<typeof buildIndex>>

function buildIndex({ policy, cache_train }: Pick<CacheManifest, 'policy' | 'cache_train'>) {
  return {
    usualRule: policy?.mode === 'usual',
    tokenScale: policy?.token_scale,
    adjustments: new Map(Object.entries(policy?.adjustments ?? {})),
    cuts: new Set(policy?.cuts),
    sortedToolSets: new Set(policy?.sorted_tool_sets),
    blockRanks: new Map(policy?.block_ranks),
    shared: new Map(cache_train.map((entry) => [entry.prefix, entry])),
    thoughts: new Map(Object.entries(policy?.thoughts ?? {})),
    pauses: new Map(Object.entries(policy?.pauses ?? {})),
    noWritesUntil: policy?.no_writes_until ?? 0,
    noLongWritesUntil: policy?.no_long_writes_until ?? 0,
  }
}

const EMPTY_INDEX = buildIndex({ cache_train: [] })
const indexed = new WeakMap<CacheManifest, ManifestIndex>()

export function indexManifest(manifest: CacheManifest | undefined): ManifestIndex {
  if (!manifest) return EMPTY_INDEX
  let result = indexed.get(manifest)
  if (!result) {
    result = buildIndex(manifest)
    indexed.set(manifest, result)
  }
  return result
}
