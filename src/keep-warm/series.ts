import { AsyncResource } from 'node:async_hooks'
import { countPromptTokens } from '../models/cost'
import type { CheckedOptions } from '../options/call-options'
import type { CacheEntry } from '../planner/entry'
import type { Sent } from '../planner/outcome'
import { PING_MARGIN_SECONDS, type PingTarget, type Wait } from '../planner/pings'
import { MARKED_FLAGS } from '../prompt/spans'
import type { TelemetryEvent, Usage } from '../protocol/event'
import type { Route } from '../routing/detect'
import { type Json, snapshot } from '../util/json'
import type { SendPing } from './ping'
import { listProspects, type Planned, type Prospect } from './prospects'
import { measureBytes } from './size'

/** What a series holds besides its request, and what each step of its prefix adds. */
const OVERHEAD_BYTES = { series: 4096, step: 160 }

/** The pings that keep one prefix alive through one pause. It holds its own copy of the request, and no plan. */
export interface Series {
  name: string
  prospect: Prospect
  entry: CacheEntry
  request: Json
  send: SendPing
  route: Route
  wait: Wait
  /** What a ping is expected to be billed. */
  usage: Partial<Usage>
  labels: Pick<TelemetryEvent, 'tags' | 'site'>
  /** The shorter cached prefixes of a conversation, which may yet turn out to be shared and get a series of their own. */
  openings: { name: string; tokens: number }[]
}

export const nameSeries = (kind: PingTarget['kind'], prefix: number, scope = '') => `${kind} ${prefix} ${scope}`

export const measureSeries = ({ request, labels, openings, entry }: Series) =>
  measureBytes([request, labels, openings]) + OVERHEAD_BYTES.series + OVERHEAD_BYTES.step * entry.steps

export const findDueTime = ({ entry }: Series, now: number) => entry.getExpiry(now) - PING_MARGIN_SECONDS * 1000

/**
 * One timer sends every call's pings. An application that keeps its tenant in an `AsyncLocalStorage` would otherwise
 * send one tenant's prompt with the credentials of whoever set that timer.
 */
function bindToCall(send: SendPing): SendPing {
  const context = new AsyncResource('GarnerPing')
  return (request, signal) => context.runInAsyncScope(send, undefined, request, signal)
}

/** Call this as a request goes out. Gives the function that lists the request's series once its answer is complete. */
export function draftSeries(planned: Planned, sent: Sent, { scope, tags }: CheckedOptions, sendPing: SendPing) {
  const { request, route, plan, manifest } = planned
  const send = bindToCall(sendPing)
  const drafts = listProspects(plan).flatMap((prospect) => {
    const entry = sent.findEntry(prospect.target)
    const pays = (wait: Wait) => prospect.countPings(manifest, wait, entry.getStake()) > 0
    const markers = prospect.target.kind === 'opening' ? prospect.markers : undefined
    // The caller is free to edit its objects once it has the answer, so the ping is a copy that is made now.
    const ping = (pays('tool') || pays('person')) && snapshot(route.adapter.pings?.build(request, markers))
    return ping ? { prospect, entry, ping, pays } : []
  })

  return (billed: Usage, wait: Wait): Series[] => {
    if (billed.cache_read_tokens + billed.cache_write_tokens === 0) return []
    const total = plan.spans.at(-1)?.tokens ?? 1
    const scale = countPromptTokens(billed) / total
    return drafts.flatMap(({ prospect, entry, ping, pays }) => {
      if (!pays(wait)) return []
      const { kind, span } = prospect.target
      const isOpening = kind === 'opening'
      const name = nameSeries(kind, isOpening ? span.prefix : plan.thread, scope)
      const uncached = isOpening ? 0 : total - span.tokens
      const usage = { cache_read_tokens: span.tokens * scale, input_tokens: uncached * scale }
      const labels = { tags, site: plan.site }
      const openings = plan.candidates
        .filter(({ flags, tokens }) => !isOpening && flags & MARKED_FLAGS && tokens < span.tokens)
        .map(({ prefix, tokens }) => ({ name: nameSeries('opening', prefix, scope), tokens }))
      return { name, prospect, entry, request: ping, send, route, wait, usage, labels, openings }
    })
  }
}
