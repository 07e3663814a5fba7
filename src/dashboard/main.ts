import { apiKey, isRefused, LOCAL_FILE, loadOverview, type Overview } from './api'
import { button, choice, h } from './dom'
import { breakdown, type Grouping } from './views/breakdown'
import { costOverTime } from './views/cost'
import { findingList } from './views/findings'
import { headline } from './views/headline'
import { manifestHistory } from './views/manifests'
import { prompts } from './views/prompts'
import { emptyState, errorState, keyForm } from './views/states'

const PERIODS = [1, 7, 30, 90].map((days): [string, number] => [days === 1 ? 'Today' : `${days} days`, days])

const chosen: { days: number; grouping: Grouping } = { days: 30, grouping: 'site' }
/** Aborted when the view on show is replaced. */
let view = new AbortController()
let loading = new AbortController()

const main = h('main', { tabindex: '-1' })
const status = h('p', { class: 'unseen', role: 'status' })
const signOut = button('Forget key', () => {
  apiKey.forget()
  void load()
})
const periods = choice('Period', PERIODS, chosen.days, (days) => {
  chosen.days = days
  void load()
})
const controls = h('div', { class: 'controls', hidden: '' }, periods, button('Refresh', load), signOut)

function overview({ summary, rows, findings, sites, manifests }: Overview): Node[] {
  if (summary.calls === 0) return [emptyState(summary, !!manifests?.length)]
  return [
    headline(summary),
    costOverTime(rows, view.signal),
    findingList(findings, sites.length > 0),
    breakdown(rows, chosen.grouping, (grouping) => {
      chosen.grouping = grouping
    }),
    prompts(sites),
    manifestHistory(manifests),
  ]
}

function askForKey(refusal: Error): Node {
  const reason = apiKey.get() ? refusal.message : undefined
  apiKey.forget()
  return keyForm(reason, (key) => {
    apiKey.set(key)
    void load()
  })
}

async function load(): Promise<void> {
  loading.abort()
  loading = new AbortController()
  const { signal } = loading
  main.setAttribute('aria-busy', 'true')
  status.textContent = 'Loading'
  const answer = await loadOverview(chosen.days).catch((error: Error) => error)
  // An answer for a period chosen earlier may arrive later.
  if (signal.aborted) return

  view.abort()
  view = new AbortController()
  const needsKey = !LOCAL_FILE && (isRefused(answer, 401) || isRefused(answer, 403))
  const hadFocus = main.contains(document.activeElement)
  if (answer instanceof Error) main.replaceChildren(needsKey ? askForKey(answer) : errorState(answer, load))
  else main.replaceChildren(...overview(answer))
  controls.hidden = needsKey
  signOut.hidden = !apiKey.get()
  main.removeAttribute('aria-busy')
  status.textContent = answer instanceof Error ? '' : 'Loaded'
  if (needsKey) main.querySelector('input')?.focus()
  else if (hadFocus) main.focus({ preventScroll: true })
}

document.body.append(h('header', { class: 'top' }, h('h1', {}, 'Garner'), controls), status, main)
void load()
