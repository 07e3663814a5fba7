import { FORKS_TO_CUT } from '../../learning/planner/candidates'
import { hashOpening } from '../../learning/planner/site'
import { Hasher } from '../../vendors/prompt/hasher'
import type { LoggedCall } from './calls'

/** Finds the sites of a log that are on a model which binds thinking, and at which no call has an earlier answer. */
export class SingleTurnSites {
  private readonly hasher = new Hasher(undefined)
  private readonly firstTurns = new Map<string, number>()
  private readonly withFollowUps = new Set<string>()

  add({ params, route: { adapter, rules, spec, hidesPrompt } }: LoggedCall): void {
    const { blocks, thinkingOff } = adapter.read(adapter.envelope?.open(params) ?? params, rules)
    const site = hashOpening(blocks, this.hasher)
    if (hidesPrompt || blocks.some(({ role }) => role === 'assistant')) this.withFollowUps.add(site)
    else if (spec.bindsThinking && !thinkingOff) this.firstTurns.set(site, (this.firstTurns.get(site) ?? 0) + 1)
  }

  /** Leaves out the sites with too few calls ever to be cut. */
  list(): string[] {
    return [...this.firstTurns]
      .filter(([site, calls]) => calls > FORKS_TO_CUT && !this.withFollowUps.has(site))
      .map(([site]) => site)
  }
}
