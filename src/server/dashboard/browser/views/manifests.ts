import type { ManifestRecord } from '../../../../core/protocol/management'
import { count, namePolicy, shortVersion } from '../../../../core/reports/figures'
import { api } from '../api'
import { drawShortened, h, note, section, table } from '../dom'
import { formatTime } from '../format'
import { drawName } from './cells'

const VERSIONS_AT_FIRST = 8

const drawVersion = ({ manifest_version }: ManifestRecord) => h('code', {}, shortVersion(manifest_version))

function drawHistory({ manifests: history }: { manifests: ManifestRecord[] }): HTMLElement {
  const inForce = history.find(({ pinned }) => pinned) ?? history[0]
  const badge = h('span', { class: 'badge' }, inForce?.pinned ? 'pinned' : 'in force')
  return drawShortened(history, VERSIONS_AT_FIRST, (shown) =>
    table(
      'Manifests, newest first',
      ['Version', 'Published (UTC)', 'Policy', 'Shared prefixes', 'Cuts', 'Requests to memoize'],
      shown.map((manifest) => [
        h('span', {}, drawVersion(manifest), ' ', manifest === inForce && badge),
        formatTime(manifest.published_at),
        namePolicy(manifest),
        count(manifest.cache_train.length),
        count(manifest.policy?.cuts.length ?? 0),
        count(manifest.memoization.candidates.length),
      ]),
    ),
  )
}

function drawModel(manifest: ManifestRecord): HTMLElement {
  const { provider, model, pinned, published_at } = manifest
  const state = ` · ${namePolicy(manifest)} · ${pinned ? 'pinned' : `${formatTime(published_at)} UTC`}`
  const holder = h('div', {}, note('Loading…'))
  const summary = h('summary', {}, drawName(model, provider), h('small', {}, drawVersion(manifest), state))
  const details = h('details', {}, summary, holder)
  // A history is large, so it is fetched only for a model that is opened.
  details.addEventListener('toggle', async () => {
    if (!details.open) return
    const failure = (error: Error) => h('p', { class: 'note loss', role: 'alert' }, `${error.message}.`)
    holder.replaceChildren(await api.manifest.getHistory(provider, model).then(drawHistory, failure))
  })
  return h('li', {}, details)
}

export function drawManifests(manifests: ManifestRecord[] | null): HTMLElement {
  const title = 'Manifest history'
  if (manifests?.length) {
    const list = h('ul', { class: 'rows' }, ...manifests.map(drawModel))
    return section('manifests', title, note('What Garner has learned for each model'), list)
  }
  const why = manifests ? 'No manifest has been published yet.' : 'To see it, use a key with the scope manifest:read.'
  return section('manifests', title, null, note(why))
}
