import { noteSent } from '../planner/outcome'
import { traceOf } from '../planner/trace'
import type { TelemetryEvent, Usage } from '../protocol/event'
import type { Json } from '../providers/json'
import { listBlocks } from '../telemetry/event'
import type { Context } from './context'
import type { Call } from './flight'
import { cacheOf } from './prepare'
import { blamedFields } from './safety-net'

/** Garner's side of one request to the vendor: what it edited, and what it learns from the answer. */
export interface PlannedRequest {
  request: Json
  startedAt: number
  manifestVersion: string | null
  /** The answer has begun, so what the request wrote can be read. */
  answered(now: number): void
  /** Corrects what the process believes to be cached. Gives the fees of Gemini caches that no event has reported. */
  billed(usage: Usage | null): number | undefined
  /** The request failed. Undefined unless the vendor blames an edit of Garner's. */
  takeBlame(error: unknown): Blame | undefined
  /** The hashes for the call's event. */
  describe(): Pick<TelemetryEvent, 'blocks' | 'trace' | 'site'>
}

export interface Blame {
  /** Whether the caller's own request should go out instead. */
  retries: boolean
  /** Leaves the blamed fields out of later requests. `isProven` says that the request succeeded without them. */
  suspend(isProven: boolean): void
}

/** Reads and plans a call. `unedited` sends it as it is, and so leaves nothing for a vendor to blame. */
export function planRequest(context: Context, call: Call, unedited: boolean): PlannedRequest {
  const { preparer, background, geminiCaches, settings } = context
  const { params, route, options } = call
  const manifest = background.manifestFor(route.provider, route.model)
  const prepared = preparer.prepare(params, route, manifest, options, unedited)
  const { plan, hasher } = prepared
  const mayUpload = !unedited && call.isSdkParams && route.adapter.format === 'gemini' && !options.privacy
  const cacheUse = mayUpload ? geminiCaches?.use(prepared.request, route, options.scope) : undefined
  if (call.sighting) call.sighting.site = plan.site
  const sent = noteSent(plan, preparer.memory)

  function suspend(fields: string[], isProven: boolean): void {
    const mayBeCallers = !isProven && plan.blocks.some((block) => block.markers)
    preparer.suspensions.add(cacheOf(route), fields, plan.now, mayBeCallers ? 'mixed' : 'markers')
    const message = `${route.model} refused ${fields.join(' and ')}, so it is left out for an hour.`
    context.warn(`refused ${route.model}`, message)
  }

  return {
    request: cacheUse?.request ?? prepared.request,
    startedAt: plan.now,
    manifestVersion: manifest?.manifest_version ?? null,
    answered: sent.answered,
    billed(usage) {
      if (usage) {
        sent.billed(usage)
        preparer.calibrate(prepared, usage)
      }
      return cacheUse?.billed(usage)
    },
    takeBlame(error) {
      sent.failed()
      if (cacheUse?.refused(error)) return { retries: true, suspend() {} }
      const fields = blamedFields(error, prepared.added)
      if (fields.length === 0) return undefined
      return { retries: settings.retryUnedited, suspend: (isProven) => suspend(fields, isProven) }
    },
    describe() {
      // Under a key that only this process has, a prompt that other processes share would look as if it never came
      // back. So such a call teaches the optimizer only where one process is seen to carry the traffic.
      const isMisleading = hasher !== preparer.hasher && (settings.server !== undefined || !plan.spans[0]?.seen)
      if (isMisleading) return { blocks: [], site: plan.site }
      return { blocks: listBlocks(plan.blocks, plan.spans, hasher), trace: traceOf(plan, sent.expected, hasher) }
    },
  }
}
