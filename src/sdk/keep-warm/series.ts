import { AsyncResource } from 'node:async_hooks'
import { SpanFlag, type TelemetryEvent, type Usage } from '../../core/protocol/event'
import { stringifyFaithfully } from '../../core/util/faithful-json'
import type { CacheEntry } from '../../learning/planner/entry'
import type { Sent } from '../../learning/planner/outcome'
import { PING_MARGIN_SECONDS, type Wait } from '../../learning/planner/pings'
import type { Turn } from '../../learning/planner/turns'
import { countPromptTokens } from '../../vendors/models/cost'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Route } from '../../vendors/routing/detect'
import type { CheckedOptions } from '../options/call-options'
import { listPingCandidates, type PingCandidate, type Planned, priceUsage } from './candidates'
import type { SendPing } from './ping'

/** What a series holds besides its request, and what each step of its prefix adds. */
const OVERHEAD_BYTES = { series: 4096, step: 160 }

/** The pings that keep one prefix alive through one pause. It holds its own copy of the request, and no plan. */
export interface Series {
  name: string
  candidate: PingCandidate
  entry: CacheEntry
  /** The ping as JSON. The caller's own strings may be slices, which would keep a whole document in memory. */
  body: string
  send: SendPing
  route: Route
  wait: Wait
  /** What a ping is expected to be billed. */
  usage: Partial<Usage>
  /** What a ping costs if the entry has gone, and it writes all of its prompt. */
  mostUsd: number
  labels: Pick<TelemetryEvent, 'tags' | 'site'>
  /** The shorter cached prefixes of a conversation, which may yet turn out to be shared and get a series of their own. */
  openings: { name: string; tokens: number }[]
}

export const nameConversation = (turnId: number) => `conversation ${turnId}`
const nameOpening = (prefix: number, scope = '') => `opening ${prefix} ${JSON.stringify(scope)}`

/** An upper estimate, since a string may take two bytes for each character. */
export const measureSeries = ({ body, labels, openings, entry }: Series) =>
  2 * (body.length + JSON.stringify([labels, openings]).length) +
  OVERHEAD_BYTES.series +
  OVERHEAD_BYTES.step * entry.steps

export const findDueTime = ({ entry }: Series, now: number) => entry.getExpiry(now) - PING_MARGIN_SECONDS * 1000

/**
 * One timer sends every call's pings. An application that keeps its tenant in an `AsyncLocalStorage` would otherwise
 * send one tenant's prompt with the credentials of whoever set that timer.
 */
function bindToCall(send: SendPing): SendPing {
  const context = new AsyncResource('GarnerPing')
  return (request, signal) => context.runInAsyncScope(send, undefined, request, signal)
}

/** The price of writing this many tokens, at the longest TTL that the request asks for. */
function priceRewrite({ route, plan }: Planned, tokens: number): number {
  const isLong = plan.candidates.some(({ flags }) => flags & SpanFlag.markedLong)
  const usage = { cache_write_tokens: tokens, cache_write_long_tokens: isLong ? tokens : 0 }
  return priceUsage(route, usage, plan.now) ?? Infinity
}

/** Call this as a request goes out. Gives the function that lists the request's series once its answer is complete. */
export function draftSeries(
  planned: Planned,
  sent: Sent,
  { scope, tags }: CheckedOptions,
  sendPing: SendPing,
  turn: Turn,
) {
  const { request, route, plan, manifest } = planned
  const send = bindToCall(sendPing)
  const drafts = listPingCandidates(plan).flatMap((candidate) => {
    const entry = sent.findEntry(candidate.target)
    const pays = (wait: Wait) => candidate.countPings(manifest, wait, entry.getStake()) > 0
    const markers = candidate.target.kind === 'opening' ? candidate.markers : undefined
    // The caller is free to edit its objects once it has the answer, so the ping is a copy that is made now.
    const ping = (pays('tool') || pays('person')) && route.adapter.pings?.build(request, markers)
    return ping ? { candidate, entry, body: stringifyFaithfully(ping), pays } : []
  })

  return (billed: Usage, wait: Wait): Series[] => {
    if (billed.cache_read_tokens + billed.cache_write_tokens === 0) return []
    const total = plan.spans.at(-1)?.tokens ?? 1
    const scale = countPromptTokens(billed) / total
    return drafts.flatMap(({ candidate, entry, body, pays }) => {
      if (!pays(wait)) return []
      const { kind, span } = candidate.target
      const isOpening = kind === 'opening'
      // The conversation may have gone on before this answer was read to its end.
      if (!isOpening && turn.isSuperseded) return []
      const name = isOpening ? nameOpening(span.prefix, scope) : nameConversation(turn.id)
      const uncached = isOpening ? 0 : total - span.tokens
      const usage = { cache_read_tokens: span.tokens * scale, input_tokens: uncached * scale }
      // An opening's share of the tokens is only an estimate, so the whole prompt is the bound for it too.
      const mostUsd = priceRewrite(planned, countPromptTokens(billed))
      const labels = structuredClone({ tags, site: plan.site })
      const openings = plan.candidates
        .filter(({ flags, tokens }) => !isOpening && flags & MARKED_FLAGS && tokens < span.tokens)
        .map(({ prefix, tokens }) => ({ name: nameOpening(prefix, scope), tokens }))
      return { name, candidate, entry, body, send, route, wait, usage, mostUsd, labels, openings }
    })
  }
}
