import { hasTraffic } from '../../../core/reports/sums'
import { apiKey, isRefused, LOCAL_FILE, loadOverview, type Overview } from './api'
import { button, choice, h } from './dom'
import { drawAlerts } from './views/alerts'
import { drawBreakdown, type Grouping } from './views/breakdown'
import { drawCost } from './views/cost'
import { drawHolds, drawObserved, drawPings } from './views/features'
import { drawFindings } from './views/findings'
import { drawHeadline } from './views/headline'
import { drawManifests } from './views/manifests'
import { drawPrompts } from './views/prompts'
import { drawEmptyState, drawErrorState, drawKeyForm } from './views/states'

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

function drawOverview(overview: Overview): Node[] {
  const { summary, rows, findings, sites, manifests } = overview
  if (!hasTraffic(summary)) return [drawEmptyState(summary, !!manifests?.length)]
  return [
    drawHeadline(summary, rows),
    ...(summary.observed ? [drawObserved(overview)] : []),
    drawCost(rows, view.signal),
    drawFindings(findings, sites.length > 0),
    drawBreakdown(rows, chosen.grouping, (grouping) => {
      chosen.grouping = grouping
    }),
    ...(summary.pings ? [drawPings(overview)] : []),
    ...(summary.holds ? [drawHolds(overview)] : []),
    drawPrompts(sites),
    drawManifests(manifests),
  ]
}

function askForKey(refusal: Error): Node {
  const reason = apiKey.get() ? refusal.message : undefined
  apiKey.forget()
  return drawKeyForm(reason, (key) => {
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
  if (answer instanceof Error) main.replaceChildren(needsKey ? askForKey(answer) : drawErrorState(answer, load))
  else main.replaceChildren(...drawAlerts(answer.alerts), ...drawOverview(answer))
  controls.hidden = needsKey
  signOut.hidden = !apiKey.get()
  main.removeAttribute('aria-busy')
  status.textContent = answer instanceof Error ? '' : 'Loaded'
  if (needsKey) main.querySelector('input')?.focus()
  else if (hadFocus) main.focus({ preventScroll: true })
}

document.body.append(h('header', { class: 'top' }, h('h1', {}, 'Garner'), controls), status, main)
void load()
