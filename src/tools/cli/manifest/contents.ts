import stringify from 'fast-json-stable-stringify'
import type { CacheManifest } from '../../../core/protocol/manifest'

/** Each part of a manifest as its entries by name, so that two manifests can be compared part by part. */
export function listContents({ policy, cache_train, memoization }: CacheManifest) {
  const listed = (ids: number[] = []) => new Map<string, unknown>(ids.map((id) => [id.toString(16), true]))
  const until = (ms: number | undefined) => (ms === undefined ? 'no' : `until ${new Date(ms).toISOString()}`)
  const settings: Record<string, string> = {
    Markers: policy?.mode === 'learned' ? 'placed as learned' : 'placed by the usual rule',
    'Billed tokens per estimated token': String(policy?.token_scale ?? 1),
    'Writes paused': until(policy?.no_writes_until),
    'Long writes paused': until(policy?.no_long_writes_until),
    Memoization: memoization.enabled ? `on, for ${memoization.max_ttl_seconds} seconds at most` : 'off',
  }
  const lists: Record<string, Map<string, unknown>> = {
    'Classes of span with statistics': new Map(Object.entries(policy?.adjustments ?? {})),
    'Shared prefixes': new Map(cache_train.map((entry) => [entry.prefix?.toString(16) ?? entry.hash, entry])),
    Cuts: listed(policy?.cuts),
    'Tool sets to sort': listed(policy?.sorted_tool_sets),
    'Ranked system blocks': new Map(policy?.block_ranks.map(([id, rank]) => [id.toString(16), rank])),
    'Requests to memoize': new Map(memoization.candidates.map((each) => [each.fingerprint, each])),
  }
  return { settings, lists }
}

export type Change = { part: string } & (
  | { from: string; to: string }
  | { added: string[]; removed: string[]; changed: string[] }
)

export function diffManifests(older: CacheManifest, newer: CacheManifest): Change[] {
  const [before, after] = [listContents(older), listContents(newer)]
  const changes: Change[] = []
  for (const [part, to] of Object.entries(after.settings)) {
    const from = before.settings[part] ?? ''
    if (from !== to) changes.push({ part, from, to })
  }
  for (const [part, now] of Object.entries(after.lists)) {
    const was = before.lists[part] ?? new Map()
    const added = [...now.keys()].filter((key) => !was.has(key))
    const removed = [...was.keys()].filter((key) => !now.has(key))
    const changed = [...now.keys()].filter((key) => was.has(key) && stringify(was.get(key)) !== stringify(now.get(key)))
    if (added.length + removed.length + changed.length > 0) changes.push({ part, added, removed, changed })
  }
  return changes
}
