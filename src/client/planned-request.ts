import { noteSent } from '../planner/outcome'
import { traceOf } from '../planner/trace'
import type { TelemetryEvent, Usage } from '../protocol/event'
import type { Json } from '../providers/json'
import { listBlocks } from '../telemetry/event'
import type { Context } from './context'
import type { Call } from './flight'
import { OWN_REQUEST } from './prepare'
import { type Blame, findBlame, type Retry } from './retries'

/** Garner's side of one request to the vendor: what it edited, and what it learns from the answer. */
export interface PlannedRequest {
  request: Json
  startedAt: number
  manifestVersion: string | null
  /** The answer has begun, so what the request wrote can be read. */
  answered(now: number): void
  /** Takes the answer, or each event of its stream. */
  see: ((piece: unknown) => void) | undefined
  /** Corrects what the process believes to be cached. Gives the fees of Gemini caches that no event has reported. */
  billed(usage: Usage | null): number | undefined
  /** The request failed. Undefined unless the vendor blames an edit of Garner's. */
  takeBlame(error: unknown): Blame | undefined
  /** The hashes for the call's event. */
  describe(): Pick<TelemetryEvent, 'blocks' | 'trace' | 'site' | 'thoughts'>
}

/** Reads and plans a call. */
export function planRequest(context: Context, call: Call, retry: Retry | undefined): PlannedRequest {
  const { preparer, background, geminiCaches, settings } = context
  const { params, route, options } = call
  const manifest = background.manifestFor(route.provider, route.model)
  const prepared = preparer.prepare(params, route, manifest, options, retry?.attempt)
  const { plan, hasher, thoughts } = prepared
  const mayUpload = !retry && call.isSdkParams && route.adapter.format === 'gemini' && !options.privacy
  const cacheUse = mayUpload ? geminiCaches?.use(prepared.request, route, options.scope) : undefined
  if (call.sighting) call.sighting.site = plan.site
  const sent = noteSent(plan, preparer.memory)
  const onDropped = () =>
    context.warn('thought', `${route.model} dropped a thought behind a rewrite, so rewrites stop at that call site.`)
  const thinking = thoughts && preparer.thinking.follow(thoughts, plan, route, onDropped)

  return {
    request: cacheUse?.request ?? prepared.request,
    startedAt: plan.now,
    manifestVersion: manifest?.manifest_version ?? null,
    answered: sent.answered,
    see: thinking?.see,
    billed(usage) {
      if (usage) {
        sent.billed(usage)
        preparer.calibrate(prepared, usage)
      }
      return cacheUse?.billed(usage)
    },
    takeBlame(error) {
      sent.failed()
      if (cacheUse?.refused(error)) return { isForced: true, next: async () => ({ attempt: OWN_REQUEST, count: 1 }) }
      return findBlame(context, { call, prepared, form: thinking?.form, retry }, error)
    },
    describe() {
      // Under a key that only this process has, a prompt that other processes share would look as if it never came
      // back. So such a call teaches the optimizer only where one process is seen to carry the traffic.
      const isMisleading = hasher !== preparer.hasher && (settings.server !== undefined || !plan.spans[0]?.seen)
      if (isMisleading) return { blocks: [], site: plan.site }
      const blocks = listBlocks(plan.blocks, plan.spans, hasher)
      return { blocks, trace: traceOf(plan, sent.expected, hasher), thoughts: thinking?.trace }
    },
  }
}
