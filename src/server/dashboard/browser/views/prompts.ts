import type { CallSite, PromptSegment } from '../../../../core/protocol/insights'
import { count, counted } from '../../../../core/reports/figures'
import { sum } from '../../../../core/util/numbers'
import { drawShortened, h, note, section, table } from '../dom'
import { formatTtl } from '../format'
import { drawSiteName } from './cells'

const SITES_AT_FIRST = 8

const STATES: Record<PromptSegment['state'], string> = {
  cached: 'Cached',
  stable: 'Stable, but paid for again',
  changing: 'Changing',
}

const preventWrapping = (words: string) => words.replaceAll(' ', '\u00a0')

const describeMarker = ({ marker }: PromptSegment) =>
  marker ? `${formatTtl(marker.ttl_seconds)}, ${marker.by === 'caller' ? 'yours' : "Garner's"}` : 'none'

function drawSegment(segment: PromptSegment): HTMLElement {
  const { part, place, state, tokens, marker } = segment
  const title = `${place}: ${counted(tokens, 'token')}, ${state}. Marker: ${describeMarker(segment)}`
  const element = h(
    'span',
    { class: `span ${state}`, title },
    h('span', { class: 'part' }, h('span', {}, part)),
    marker && h('span', { class: `marker ${marker.by}` }),
  )
  element.style.flexGrow = String(tokens)
  return element
}

function drawSite(site: CallSite): HTMLElement {
  const { segments } = site
  const inWords = Object.keys(STATES).flatMap((state) => {
    const tokens = sum(segments, (segment) => (segment.state === state ? segment.tokens : 0))
    return tokens > 0 ? `${count(tokens)} ${state}` : []
  })
  const markers = segments.filter(({ marker }) => marker).length
  const spans = table(
    'Spans',
    ['Begins at', 'Part', 'State', 'Tokens', 'Marker at its end'],
    segments.map((segment) => [
      segment.place,
      segment.part,
      segment.state,
      count(segment.tokens),
      describeMarker(segment),
    ]),
  )
  const summary = h(
    'summary',
    {},
    drawSiteName(site),
    h('small', {}, [...inWords, counted(markers, 'marker')].map(preventWrapping).join(' · ')),
    h('span', { class: 'bar', 'aria-hidden': 'true' }, ...segments.map(drawSegment)),
  )
  return h('li', {}, h('details', {}, summary, spans))
}

export function drawPrompts(sites: CallSite[]): HTMLElement {
  if (sites.length === 0) return section('prompts', 'Prompts', null, note('Prompts appear once the optimizer has run.'))
  const key = (look: string, label: string) => h('li', {}, h('span', { class: look }), label)
  const legend = h(
    'ul',
    { class: 'legend' },
    ...Object.entries(STATES).map(([state, label]) => key(`swatch ${state}`, label)),
    key('marker garner', "Garner's marker"),
    key('marker caller', 'Your marker'),
  )
  return section(
    'prompts',
    'Prompts',
    legend,
    drawShortened(sites, SITES_AT_FIRST, (shown) => h('ul', { class: 'rows' }, ...shown.map(drawSite))),
    note("Each call site's latest prompt, in estimated tokens. Open one for its spans and its markers' lifetimes."),
  )
}
