import { formatChange, formatSource } from '../../../core/reports/changes'
import { count, counted, duration, shortVersion } from '../../../core/reports/figures'
import type { Explanation } from '../../../sdk/client/explain'
import { table, wrapText } from '../output'
import type { Divergence } from './divergence'

/** A long prompt shows only this many spans at each end, plus those that have a marker or a cut. */
const END_SPANS = 8

function spanRows({ spans, markers }: Explanation): string[][] {
  const rows: string[][] = []
  let skipped = 0
  for (const [index, { place, tokens, seen, cut }] of spans.entries()) {
    const marker = markers.find((each) => each.place === place && each.tokens === tokens)
    const edits = [...(cut ? ['cut'] : []), ...(marker ? [`marker, ${duration(marker.ttlSeconds)}`] : [])]
    if (edits.length === 0 && index >= END_SPANS && index < spans.length - END_SPANS) {
      skipped++
      continue
    }
    if (skipped > 0) rows.push([`(${counted(skipped, 'more span')})`])
    skipped = 0
    rows.push([place, count(tokens), seen > 0 ? `${count(seen)}+` : '-', edits.join(', ')])
  }
  return rows
}

export function formatExplanation(path: string, explanation: Explanation): string[] {
  const { provider, model, manifestVersion, markers, reasons } = explanation
  const manifest = manifestVersion ? `manifest ${shortVersion(manifestVersion)}` : 'no manifest'
  const section = (heading: string, items: string[]) =>
    items.length > 0 ? ['', heading, ...items.flatMap((item) => wrapText(item, '  ', '- '))] : []
  const marked = markers.map(({ place, ttlSeconds, by, reason }) => {
    return `After ${place}, for ${duration(ttlSeconds)}${by === 'caller' ? ' (yours)' : ''}. ${reason}`
  })
  return [
    `${path}: ${provider}/${model}, ${manifest}`,
    '',
    ...table(['SPAN ENDS AT', 'TOKENS SO FAR (ESTIMATED)', 'KNOWN USES', 'PLAN'], spanRows(explanation), 1),
    ...section('MARKERS', marked),
    ...section('REASONS', reasons),
  ]
}

export function formatDivergence(divergence: Divergence): string[] {
  const { place, message, excerpts, sharedTokens, sharedMarkedTokens } = divergence
  const [was, now] = divergence.now === undefined ? (excerpts ?? []) : [divergence.was, divergence.now]
  const shared = sharedTokens > 0 ? `They share about ${counted(sharedTokens, 'token')}.` : 'They share no whole span.'
  const marked = sharedMarkedTokens
    ? `The first request's markers cache about ${count(sharedMarkedTokens)} of them.`
    : 'The first request has no marker within them, so the second would read none from the cache.'
  return [
    place === null ? 'THE PREFIXES DO NOT PART' : `THE PREFIXES PART AT: ${place}${formatSource(divergence)}`,
    ...wrapText(message),
    ...formatChange({ tool: divergence.tool, was, now }),
    ...wrapText(sharedTokens > 0 && sharedMarkedTokens !== null ? `${shared} ${marked}` : shared),
  ]
}
