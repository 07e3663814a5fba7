import { POOLED } from '../../../../core/protocol/losses'
import { formatTags } from '../../../../core/reports/figures'
import type { Labels } from '../../../../core/reports/groups'
import { h } from '../dom'

/** A name comes from the user's data, so `bdi` keeps right-to-left text in it from reordering the text around it. */
export const drawName = (name: string, detail?: string) =>
  h('span', { class: 'name' }, h('bdi', {}, name), detail && ' ', detail && h('small', {}, h('bdi', {}, detail)))

/** A call site goes by its tags. Without any it has only a hash. */
export function drawSiteName({ site, tags = {}, model }: Labels): HTMLElement {
  const untagged = site === POOLED ? 'Other call sites' : site ? `Site ${site}` : 'No call site'
  return drawName(formatTags(tags) || untagged, model)
}
