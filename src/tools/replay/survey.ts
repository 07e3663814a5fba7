import { createLru } from '../../core/util/lru'
import { DAY_MS } from '../../core/util/time'
import { FORKS_TO_CUT, takesMarkers } from '../../learning/planner/candidates'
import { hashOpening } from '../../learning/planner/site'
import { Hasher } from '../../vendors/prompt/hasher'
import { FIRST_TOKEN_MS, VendorRejection, VendorSimulator } from '../simulator'
import type { CallReader, LoggedCall } from './calls'
import { Skip } from './problems'
import type { Spool } from './spool'

/** Prompts are compared in steps of this many tokens, because Garner can cache a part of a block. */
const STEP_TOKENS = 256
/** This bounds memory on a long log. A prefix that has been forgotten is treated as new. */
const REMEMBERED_STEPS = 200_000

/** Whether a log has anything for `keepWarm`, `stagger` and `singleTurn` to save. */
export interface Opportunities {
  hasPauses: boolean
  hasBursts: boolean
  /** The ids of the sites that could pass `singleTurn`. */
  singleTurnSites: string[]
}

export function canBePinged({ params, route: { adapter, provider, rules, hidesPrompt } }: LoggedCall): boolean {
  const { pings } = adapter
  return pings?.provider === provider && takesMarkers(rules) && !hidesPrompt && !pings.findObstacle(params)
}

/** Finds the call sites where `singleTurn` may help: the model binds its thinking, and no call is a follow-up. */
class SingleTurnSites {
  private readonly hasher = new Hasher(undefined)
  private readonly firstTurns = new Map<string, number>()
  private readonly withFollowUps = new Set<string>()

  add({ params, route: { adapter, rules, spec, hidesPrompt } }: LoggedCall): void {
    const { blocks, thinkingOff } = adapter.read(adapter.envelope?.open(params) ?? params, rules)
    const site = hashOpening(blocks, this.hasher)
    if (hidesPrompt || blocks.some(({ role }) => role === 'assistant')) this.withFollowUps.add(site)
    else if (spec.bindsThinking && !thinkingOff) this.firstTurns.set(site, (this.firstTurns.get(site) ?? 0) + 1)
  }

  /** Leaves out the sites that have too few calls for Garner ever to split their prompts. */
  list(): string[] {
    return [...this.firstTurns]
      .filter(([site, calls]) => calls > FORKS_TO_CUT && !this.withFollowUps.has(site))
      .map(([site]) => site)
  }
}

/** A pause is a prefix that comes back after its short TTL. A burst is one that comes again before it is readable. */
export function surveyLog(spool: Spool, reader: CallReader): Opportunities {
  const found = { hasPauses: false, hasBursts: false }
  const sites = new SingleTurnSites()
  const vendor = new VendorSimulator()
  const uses = createLru<number, { usedAt: number; readyAt: number }>(REMEMBERED_STEPS)

  function inspect(call: LoggedCall): void {
    const { format, params, atMs, route } = call
    sites.add(call)
    if (!takesMarkers(route.rules) || (found.hasPauses && found.hasBursts)) return
    const mayPing = canBePinged(call)
    for (const { key, tokens } of vendor.measure(format, params, STEP_TOKENS).steps) {
      if (tokens * (call.answer.tokenScale ?? 1) < route.rules.minTokens) continue
      const use = uses.get(key)
      const gap = atMs - (use?.usedAt ?? -Infinity)
      const isWarm = use && gap < route.rules.short.seconds * 1000
      if (isWarm) found.hasBursts ||= atMs < use.readyAt
      else found.hasPauses ||= mayPing && gap < DAY_MS
      // This is the simulator's delay, not Garner's estimate, since only a burst that the simulator bills can be saved.
      uses.set(key, { usedAt: atMs, readyAt: isWarm ? use.readyAt : atMs + FIRST_TOKEN_MS })
    }
  }

  for (const row of spool.inOrder()) {
    try {
      inspect(reader.toCall(row))
    } catch (error) {
      // Such a row is reported when it is billed.
      if (!(error instanceof Skip || error instanceof VendorRejection || error instanceof RangeError)) throw error
    }
  }
  return { ...found, singleTurnSites: sites.list() }
}
