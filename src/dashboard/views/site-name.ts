import type { CallSite } from '../../protocol/insights'
import { h } from '../dom'

export const tagsOf = (tags: Record<string, string>) => Object.entries(tags).map(([name, value]) => `${name}=${value}`)

/** A name from the user's data, kept from turning the text around it, and a quieter word on it. */
export const named = (name: string, detail?: string) =>
  h('span', { class: 'name' }, h('bdi', {}, name), detail && ' ', detail && h('small', {}, h('bdi', {}, detail)))

/** A call site goes by its tags. Without any it has only a hash. */
export function siteName({ site, tags, model }: Pick<CallSite, 'site' | 'tags' | 'model'>): HTMLElement {
  const untagged = site === '(other)' ? 'Other call sites' : site ? `Site ${site.slice(0, 8)}` : 'No call site'
  return named(tagsOf(tags).join(', ') || untagged, model)
}
