import type { PromptTrace, TelemetryEvent, Usage } from '../../core/protocol/event'
import type { CacheManifest } from '../../core/protocol/manifest'
import { asObject, type Json, snapshot } from '../../core/util/json'
import type { Warn } from '../../core/util/warnings'
import { noteSent } from '../../learning/planner/outcome'
import type { Plan } from '../../learning/planner/plan'
import type { Form } from '../../learning/planner/rewrites'
import { buildTrace, listBlocks } from '../../learning/planner/trace'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { GeminiCaches } from '../gemini-caches'
import type { KeepWarm } from '../keep-warm'
import { findPingObstacle } from '../keep-warm/candidates'
import { type Stagger, startHold, UNSTATED_TIMEOUT, type Waiter } from '../stagger'
import type { Attempt } from '../thinking/choose-rewrites'
import type { Prepared, Preparer } from './prepare'
import type { Call } from './types'

/** A request that is ready to be sent, with the hooks through which Garner learns from its answer. */
export interface PlannedRequest {
  call: Call
  prepared: Prepared
  /** What to send. */
  request: Json
  /** The form that is sent. Undefined in observe mode. */
  form: Form | undefined
  /** The answer has begun, so other requests can now read what this one wrote to the cache. */
  onFirstToken(now: number): void
  /** Takes the answer, or each event of its stream. */
  onAnswer(piece: unknown): void
  /** Corrects what the process takes to be cached. Gives the fees of Gemini caches that no event has reported yet. */
  onUsage(usage: Usage | null): number | undefined
  countKeptWarm(usage: Usage): number
  /** Lets the calls go that wait for this one. It takes the time at which the answer began, if it did. */
  releaseHeld: ((begunAt: number | undefined) => void) | undefined
  /** The request failed, so it wrote nothing. Gives true where the error blames a Gemini cache that Garner named. */
  onFailure(error: unknown): boolean
  /** Takes the hashes that `describe` needs, and empties the request and its plan of text. */
  releasePrompt(): void
  /** The hashes for the call's event. */
  describe(): Description
}

type Description = Pick<TelemetryEvent, 'blocks' | 'trace' | 'site' | 'thoughts' | 'observed'>

export interface Planner {
  /** Gives undefined, at once, for a call that need not wait. Otherwise it resolves to the call that is to go on. */
  hold(call: Call, waiter: Waiter): Promise<Call> | undefined
  /** `attempt` is set for a retry. */
  plan(call: Call, attempt: Attempt | undefined): PlannedRequest
}

export interface PlannerParts {
  preparer: Preparer
  getManifest(provider: string, model: string): CacheManifest | undefined
  /** Whether a server learns from this process's events together with those of others. */
  isRemote: boolean
  warn: Warn
}

interface RequestPlannerParts extends PlannerParts {
  geminiCaches: GeminiCaches | undefined
  keepWarm: KeepWarm
  stagger: Stagger
}

/** What an event says of a call beyond its plan. */
interface CallNotes {
  expected: PromptTrace['expected']
  isStaggered?: boolean
  isPinged?: boolean
}

const prepare = ({ preparer, getManifest }: PlannerParts, { params, route, options }: Call, attempt?: Attempt) =>
  preparer.prepare(params, route, getManifest(route.provider, route.model), options, attempt)

const hashPrompt = (plan: Plan, hasher: Hasher) => ({
  trace: buildTrace(plan, undefined, hasher),
  blocks: listBlocks(plan, hasher),
})

/** What both planners do first: plans a call, remembers the plan as sent, and starts to gather the call's event. */
export function startPlan(parts: PlannerParts, call: Call, attempt: Attempt | undefined) {
  const { preparer, isRemote, warn } = parts
  const { route, options } = call
  const prepared = prepare(parts, call, attempt)
  const { plan, hasher } = prepared
  if (call.memoizable) call.memoizable.site = plan.site
  const sent = noteSent(plan, preparer.memory)
  const thinking = preparer.follow(prepared, warn)
  // This is read now, since the caller may have edited its request by the time the event is built.
  const takesPings = !findPingObstacle(prepared.request, route, options, plan.now)
  let awaitsTool = false
  let hashes: ReturnType<typeof hashPrompt> | undefined

  function releasePrompt(): void {
    hashes = hashPrompt(plan, hasher)
    thinking.keepExchanges()
    plan.blocks = []
    plan.prompt = { ...plan.prompt, blocks: [] }
    prepared.request = {}
    prepared.observed &&= {}
  }

  function onAnswer(piece: unknown): void {
    thinking.see(piece)
    awaitsTool ||= route.adapter.pings?.awaitsTool(asObject(piece)) ?? false
  }

  function describe(notes: CallNotes): Description {
    // A sensitive prompt may be hashed with a key that only this process has. If other processes send it too, it would
    // seem never to repeat. So its trace is kept only where this process alone is seen to carry the traffic.
    const isEphemeral = hasher !== preparer.hasher
    if (isEphemeral && (isRemote || !plan.spans[0]?.seen)) return { blocks: [], site: plan.site }
    const { blocks, trace } = hashes ?? hashPrompt(plan, hasher)
    trace.expected = notes.expected
    if (notes.isStaggered) trace.stagger = true
    if (takesPings) trace.pings = notes.isPinged ? 'on' : 'off'
    if (takesPings && awaitsTool) trace.awaits_tool = true
    const described = thinking.describe()
    const thoughts = isEphemeral && described ? { ...described, ephemeral: true } : described
    return { blocks, trace, thoughts }
  }

  return { prepared, sent, form: thinking.form, onAnswer, awaitsTool: () => awaitsTool, releasePrompt, describe }
}

/** Prepares a request, and remembers that it is going out, which `explain` must not do. */
export class RequestPlanner implements Planner {
  constructor(private readonly parts: RequestPlannerParts) {}

  hold(call: Call, waiter: Waiter): Promise<Call> | undefined {
    const { stagger, warn } = this.parts
    const { params, options, hold } = call
    if (!stagger.mayHold(options, hold, waiter)) return undefined
    const { plan } = prepare(this.parts, call)
    const writer = stagger.findWriter(plan, options.scope)
    if (!writer) return undefined
    if (waiter.timeoutMs === 'unstated') {
      warn('stagger', UNSTATED_TIMEOUT)
      return undefined
    }
    // The caller is free to edit its objects as soon as it has the call's promise.
    const kept = call.isSdkParams && !hold ? snapshot(params) : params
    return stagger
      .waitFor(writer, hold ?? startHold(plan.now, waiter.timeoutMs), waiter)
      .then((next) => ({ ...call, params: kept, hold: next }))
  }

  plan(call: Call, attempt: Attempt | undefined): PlannedRequest {
    const { preparer, geminiCaches, keepWarm, stagger } = this.parts
    const { route, options } = call
    const { prepared, sent, form, onAnswer, awaitsTool, releasePrompt, describe } = startPlan(this.parts, call, attempt)
    const { plan } = prepared
    const mayUpload = !attempt && call.isSdkParams && route.adapter.format === 'gemini' && !options.privacy
    const cacheUse = mayUpload ? geminiCaches?.use(prepared.request, route, options.scope) : undefined
    if (call.hold) call.heldMs ??= Math.max(0, plan.now - call.hold.startedAt)
    const startPings = keepWarm.follow(prepared, sent, options, call.sendPing)
    const isStaggered = stagger.isOn(options)
    const release = isStaggered ? stagger.noteWriter(plan, sent, options.scope) : undefined

    return {
      call,
      prepared,
      request: cacheUse?.request ?? prepared.request,
      form,
      onFirstToken(now) {
        sent.answered(now)
        release?.(true)
      },
      onAnswer,
      countKeptWarm: (usage) => (keepWarm.hasPinged ? sent.countKeptWarm(usage) : 0),
      releaseHeld:
        release &&
        ((begunAt) => {
          if (begunAt !== undefined) sent.answered(begunAt)
          release(begunAt !== undefined)
        }),
      onUsage(usage) {
        if (usage) {
          sent.billed(usage)
          preparer.calibrate(prepared, usage)
          startPings?.(usage, awaitsTool() ? 'tool' : 'person')
        }
        return cacheUse?.noteUsage(usage)
      },
      onFailure(error) {
        sent.failed()
        return cacheUse?.noteRefusal(error) ?? false
      },
      releasePrompt() {
        releasePrompt()
        this.request = {}
      },
      describe: () => describe({ expected: sent.expected, isStaggered, isPinged: call.sendPing !== undefined }),
    }
  }
}
