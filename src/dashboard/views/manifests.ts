import type { ManifestRecord } from '../../protocol/management'
import { loadHistory } from '../api'
import { h, note, section, shortened, table } from '../dom'
import { count, timeName } from '../format'
import { named } from './site-name'

const VERSIONS_AT_FIRST = 8

const versionOf = ({ manifest_version }: ManifestRecord) => h('code', {}, manifest_version.slice(0, 12))
const policyOf = ({ policy }: ManifestRecord) => (policy?.mode === 'learned' ? 'learned' : 'usual rule')

function historyTable(history: ManifestRecord[]): HTMLElement {
  const inForce = history.find(({ pinned }) => pinned) ?? history[0]
  const badge = h('span', { class: 'badge' }, inForce?.pinned ? 'pinned' : 'in force')
  return shortened(history, VERSIONS_AT_FIRST, (shown) =>
    table(
      'Manifests, newest first',
      ['Version', 'Published (UTC)', 'Policy', 'Shared prefixes', 'Cuts', 'Requests to memoize'],
      shown.map((manifest) => [
        h('span', {}, versionOf(manifest), ' ', manifest === inForce && badge),
        timeName(manifest.published_at),
        policyOf(manifest),
        count(manifest.cache_train.length),
        count(manifest.policy?.cuts.length ?? 0),
        count(manifest.memoization.candidates.length),
      ]),
    ),
  )
}

function modelItem(manifest: ManifestRecord): HTMLElement {
  const { provider, model, pinned, published_at } = manifest
  const state = ` · ${policyOf(manifest)} · ${pinned ? 'pinned' : `${timeName(published_at)} UTC`}`
  const holder = h('div', {}, note('Loading…'))
  const summary = h('summary', {}, named(model, provider), h('small', {}, versionOf(manifest), state))
  const details = h('details', {}, summary, holder)
  // A history is large, so it is fetched only for a model that is opened.
  details.addEventListener('toggle', async () => {
    if (!details.open) return
    const failure = (error: Error) => h('p', { class: 'note loss', role: 'alert' }, `${error.message}.`)
    holder.replaceChildren(await loadHistory(provider, model).then(historyTable, failure))
  })
  return h('li', {}, details)
}

export function manifestHistory(manifests: ManifestRecord[] | null): HTMLElement {
  const title = 'Manifest history'
  if (manifests?.length) {
    const list = h('ul', { class: 'rows' }, ...manifests.map(modelItem))
    return section('manifests', title, note('What Garner has learned for each model'), list)
  }
  const why = manifests ? 'No manifest has been published yet.' : 'To see it, use a key with the scope manifest:read.'
  return section('manifests', title, null, note(why))
}
