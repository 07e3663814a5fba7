import { LRUCache } from 'lru-cache'
import type { TelemetryEvent } from '../../core/protocol/event'
import type { Finding, FindingCode } from '../../core/protocol/insights'
import type { TelemetryApi } from '../../core/protocol/management'
import type { ShownChange, SourceLine } from '../../core/reports/changes'
import { hashOpening } from '../../learning/planner/site'
import type { Prepared } from '../client/prepare'
import { type Change, findChanges, type Opening, quoteChange, readOpening } from './compare'
import type { SearchOptions } from './search'

/** A finding or an alert. */
type Subject = Pick<Finding, 'provider' | 'model' | 'site' | 'code' | 'place'>

interface WeighedChange {
  change: Change
  /** Roughly, how much stable text this change has lately kept from the cache. */
  weight: number
}

interface SiteMemory {
  opening: Opening
  /** The heaviest first. */
  changes: WeighedChange[]
}

const BUDGET_CHARS = 8_000_000
const CHANGES_PER_SITE = 8
/** What a change's excerpts and passage take of the budget, and what a block's object takes. */
const CHANGE_CHARS = 3000
const BLOCK_CHARS = 100
/** A change weighs as much as this many of its occurrences at most, so that a new fault soon outweighs a mended one. */
const MAX_OCCURRENCES = 4

/** The findings that a change in the prompt's text explains. */
const ABOUT_A_CHANGE: FindingCode[] = ['CHANGING_PREFIX', 'SHUFFLED_TOOLS', 'ORDER_HELD_BACK', 'REWRITE_HELD_BACK']

function measure({ opening, changes }: SiteMemory): number {
  const blocks = Object.values(opening).flat()
  return blocks.reduce((sum, { text }) => sum + text.length + BLOCK_CHARS, CHANGE_CHARS * (1 + changes.length))
}

/** A change gains the weight that the others of its part lose. */
function addChange(changes: WeighedChange[], change: Change): WeighedChange[] {
  const gain = change.stableChars
  const rivals = changes.filter((each) => each.change.part === change.part)
  const earlier = rivals.find((each) => each.change.position === change.position)
  const others = changes
    .filter((each) => each !== earlier)
    .map((each) => (rivals.includes(each) ? { ...each, weight: Math.max(0, each.weight - gain) } : each))
  const weight = Math.min((earlier?.weight ?? 0) + gain, MAX_OCCURRENCES * gain)
  return [{ change, weight }, ...others].sort((a, b) => b.weight - a.weight).slice(0, CHANGES_PER_SITE)
}

const plainReports = new WeakMap<TelemetryApi, TelemetryApi>()

/** Undoes `extend`, for a reader that needs no excerpts and so should not wait for a search of the project. */
export const withoutChanges = (telemetry: TelemetryApi) => plainReports.get(telemetry) ?? telemetry

/** For `showChanges`: each call site's last prompt and latest changes. They stay in this object's memory. */
export class ChangeLog {
  private readonly sites = new LRUCache<string, SiteMemory>({ maxSize: BUDGET_CHARS, sizeCalculation: measure })

  /** Where to look for sources. */
  search: SearchOptions = {}

  /** Compares a call's prompt with its site's last one. It must not be given a sensitive call. */
  note({ provider, model, tags }: TelemetryEvent, { plan, hasher }: Prepared): void {
    // Findings know an untagged site by its opening words or, where those keep changing, by its shape.
    const isTagged = Object.keys(tags ?? {}).length > 0
    const names = isTagged ? [plan.site] : [hashOpening(plan.blocks, hasher), plan.site, plan.shape]
    const keys = [...new Set(names)].map((name) => `${provider} ${model} ${name}`)
    const memories = keys.map((key) => this.sites.get(key))
    const last = memories.find((memory) => memory !== undefined)
    const opening = readOpening(plan, hasher)
    const found = last ? findChanges(last.opening, opening) : []
    // With nothing stable behind it, a change costs nothing, unless a conversation's turns follow.
    const costly = found.filter(({ stableChars }) => stableChars > 0 || (plan.depth > 0 && last === memories[0]))
    for (const [at, key] of keys.entries()) {
      this.sites.set(key, { opening, changes: costly.reduce(addChange, memories[at]?.changes ?? []) })
    }
  }

  /**
   * Gives copies of findings or alerts with `was`, `now`, `source` and `tool`, where a change explains them. It searches
   * the project once for all of them, and never rejects.
   */
  async show<T extends Subject>(subjects: T[]): Promise<(T & ShownChange)[]> {
    const changes = subjects.map((subject) => this.find(subject))
    const passages = changes.map((change) => change?.passage)
    let sources: (SourceLine | null)[] = []
    if (passages.some(Boolean)) {
      sources = await import('./search').then(({ findSources }) => findSources(passages, this.search)).catch(() => [])
    }
    return subjects.map((subject, at) => {
      const change = changes[at]
      return change ? { ...subject, ...quoteChange(change), source: sources[at] ?? null } : subject
    })
  }

  /** The same reports, with findings and alerts that show their changes. */
  extend(telemetry: TelemetryApi): TelemetryApi {
    const extended: TelemetryApi = {
      ...telemetry,
      getFindings: async (...args) => {
        const report = await telemetry.getFindings(...args)
        return { ...report, findings: await this.show(report.findings) }
      },
      getAlerts: async (...args) => ({ alerts: await this.show((await telemetry.getAlerts(...args)).alerts) }),
    }
    plainReports.set(extended, telemetry)
    return extended
  }

  clear(): void {
    this.sites.clear()
  }

  private find({ provider, model, site, code, place }: Subject): Change | undefined {
    // A cut that is held back lies where the stable text ends, so no costly change is behind it.
    const isCut = code === 'REWRITE_HELD_BACK' && place.includes('paragraph')
    if (isCut || !ABOUT_A_CHANGE.includes(code)) return undefined
    const changes = this.sites.get(`${provider} ${model} ${site}`)?.changes.map(({ change }) => change)
    return changes?.find(({ part, position, tool }) => {
      if (part !== 'tools') return place === 'input' || place.includes(part)
      const isOrder = position === 'list' && tool === undefined
      return /\btools?\b/.test(place) && isOrder === (code !== 'CHANGING_PREFIX')
    })
  }
}
