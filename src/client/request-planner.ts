import type { GeminiCaches } from '../gemini-caches'
import { listBlocks } from '../planner/list-blocks'
import { noteSent } from '../planner/outcome'
import type { Form } from '../planner/rewrites'
import { buildTrace } from '../planner/trace'
import type { TelemetryEvent, Usage } from '../protocol/event'
import type { CacheManifest } from '../protocol/manifest'
import type { Attempt } from '../thinking/choose-rewrites'
import type { Json } from '../util/json'
import type { Warn } from '../util/warnings'
import type { Prepared, Preparer } from './prepare'
import type { Call } from './types'

/** A request that is ready to be sent, with the hooks through which Garner learns from its answer. */
export interface PlannedRequest {
  call: Call
  prepared: Prepared
  /** What to send. */
  request: Json
  /** The form that is sent, on a model that binds thinking. */
  form: Form | undefined
  /** The answer has begun, so other requests can now read what this one wrote to the cache. */
  onFirstToken(now: number): void
  /** Takes the answer, or each event of its stream. */
  onAnswer: ((piece: unknown) => void) | undefined
  /** Corrects what the process takes to be cached. Gives the fees of Gemini caches that no event has reported yet. */
  onUsage(usage: Usage | null): number | undefined
  /** The request failed, so it wrote nothing. Gives true where the error blames a Gemini cache that Garner named. */
  onFailure(error: unknown): boolean
  /** The hashes for the call's event. */
  describe(): Pick<TelemetryEvent, 'blocks' | 'trace' | 'site' | 'thoughts'>
}

interface RequestPlannerParts {
  preparer: Preparer
  getManifest(provider: string, model: string): CacheManifest | undefined
  geminiCaches: GeminiCaches | undefined
  /** Whether a server learns from this process's events together with those of others. */
  isRemote: boolean
  warn: Warn
}

/** Prepares a request, and remembers that it is going out, which `explain` must not do. */
export class RequestPlanner {
  constructor(private readonly parts: RequestPlannerParts) {}

  /** `attempt` is set for a retry. */
  plan(call: Call, attempt: Attempt | undefined): PlannedRequest {
    const { preparer, getManifest, geminiCaches, isRemote, warn } = this.parts
    const { params, route, options } = call
    const prepared = preparer.prepare(params, route, getManifest(route.provider, route.model), options, attempt)
    const { plan, hasher, thoughts } = prepared
    const mayUpload = !attempt && call.isSdkParams && route.adapter.format === 'gemini' && !options.privacy
    const cacheUse = mayUpload ? geminiCaches?.use(prepared.request, route, options.scope) : undefined
    if (call.memoizable) call.memoizable.site = plan.site
    const sent = noteSent(plan, preparer.memory)
    const onDropped = () =>
      warn('thought', `${route.model} dropped a thought behind a rewrite, so rewrites stop at that call site.`)
    const thinking = thoughts && preparer.thinking.follow(thoughts, plan, route, onDropped)

    return {
      call,
      prepared,
      request: cacheUse?.request ?? prepared.request,
      form: thinking?.form,
      onFirstToken: sent.answered,
      onAnswer: thinking?.see,
      onUsage(usage) {
        if (usage) {
          sent.billed(usage)
          preparer.calibrate(prepared, usage)
        }
        return cacheUse?.noteUsage(usage)
      },
      onFailure(error) {
        sent.failed()
        return cacheUse?.noteRefusal(error) ?? false
      },
      describe() {
        // Under a key that only this process has, a prompt that other processes share would look as if it never came
        // back. So such a call teaches the optimizer only where one process is seen to carry the traffic.
        const isMisleading = hasher !== preparer.hasher && (isRemote || !plan.spans[0]?.seen)
        if (isMisleading) return { blocks: [], site: plan.site }
        const blocks = listBlocks(plan.blocks, plan.spans, hasher)
        return { blocks, trace: buildTrace(plan, sent.expected, hasher), thoughts: thinking?.trace }
      },
    }
  }
}
