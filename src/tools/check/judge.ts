import { LRUCache } from 'lru-cache'
import type { Finding } from '../../core/protocol/insights'
import type { SourceLine } from '../../core/reports/changes'
import { counted } from '../../core/reports/figures'
import { attempt } from '../../core/util/guard'
import { asObject, type Json } from '../../core/util/json'
import { sum } from '../../core/util/numbers'
import { WORDS } from '../../learning/findings/wording'
import { hashOpening } from '../../learning/planner/site'
import { quoteChange } from '../../sdk/changes/compare'
import { findSources } from '../../sdk/changes/search'
import type { GarnerOptions } from '../../sdk/options/garner-options'
import { Chain, toPrefixId } from '../../vendors/prompt/chain'
import { Hasher } from '../../vendors/prompt/hasher'
import { hashSettings } from '../../vendors/prompt/pieces'
import { detect, type Route } from '../../vendors/routing/detect'
import type { WrittenRequest } from '../proxy'
import { type Fault, findFault, type WrittenCall } from './faults'

/** These bound memory and time on a long log. */
const REMEMBERED = { max: 1000, maxSize: 128_000_000 }
const MAX_FAULTS = 10_000
const MAX_FINDINGS = 50

export interface CheckFinding extends Finding {
  /** What the latest call that had it paid for again, estimated from the text's length. */
  lost_tokens: number
}

interface Occurrence extends Fault {
  route: Route
  site: string
  tags: Record<string, string>
  /** Equal for occurrences that are one finding. */
  key: string
  run: number
  at: number
}

type JudgeOptions = Pick<GarnerOptions, 'models' | 'providerMap' | 'defaultProvider' | 'defaults' | 'sites'>

/** A check does not see the tags that a program gives its own Garner, so it can't tell which calls a `sites` key means. */
const mayBeSensitive = ({ defaults, sites = {} }: JudgeOptions) =>
  [defaults, ...Object.values(sites)].some((each) => each?.privacy === 'sensitive')

/** Judges requests as they were written, in the order in which they were sent. It keeps everything in memory. */
export class Judge {
  calls = 0
  private unjudged = 0
  private run = 0
  private readonly hasher = new Hasher()
  private readonly earlier = new LRUCache<number, WrittenCall>({
    ...REMEMBERED,
    sizeCalculation: ({ blocks }) => sum(blocks, ({ text }) => text.length) + 1,
  })
  private occurrences: Occurrence[] = []

  constructor(private readonly options: JudgeOptions) {}

  /** The calls that follow come from a new process. A log has no runs. */
  startRun(): void {
    this.run++
  }

  addWritten({ url, body, tags }: WrittenRequest): void {
    const request = asObject(attempt(() => JSON.parse(body)))
    const { models = {}, providerMap = {}, defaultProvider } = this.options
    const hints = { models, providerMap, defaultProvider, provider: undefined, namedModels: new Map() }
    const route = detect(request, { ...hints, url: new URL(url) })
    if (route) this.add(request, route, Date.now(), tags)
  }

  add(params: Json, route: Route, at: number, tags: Record<string, string> = {}): void {
    this.calls++
    const call = route.hidesPrompt ? undefined : attempt(() => this.read(params, route))
    if (!call) {
      this.unjudged++
      return
    }
    // A prefix that comes back in another process is a prompt of its own, and is cached.
    const prefixes = new Set<number | undefined>(call.prefixes)
    this.occurrences = this.occurrences.filter(
      ({ unlessRepeated, run }) => (run > 0 && run === this.run) || !prefixes.has(unlessRepeated),
    )
    const fault = findFault(
      call,
      [...this.earlier.rvalues()].filter((older) => older?.route.model === route.model) as WrittenCall[],
    )
    this.earlier.set(this.calls, call)
    if (!fault || this.occurrences.length >= MAX_FAULTS) return
    const key = `${fault.code} ${route.model} ${fault.place} ${nameSurroundings(fault) ?? call.site}`
    this.occurrences.push({ ...fault, route, site: call.site, tags, key, run: this.run, at })
  }

  get notes(): string[] {
    const unjudged = `${counted(this.unjudged, 'call')} could not be judged: the vendor holds part of the prompt, or it can't be read`
    if (this.unjudged > 0) return [unjudged]
    return this.calls === 1 ? ['One call has nothing to be compared with'] : []
  }

  /** The worst first. `skip` names the logs, which hold the prompts' text but did not write it. */
  async listFindings(skip: string[]): Promise<CheckFinding[]> {
    const byKey = new Map<string, Occurrence[]>()
    for (const each of this.occurrences) byKey.set(each.key, [...(byKey.get(each.key) ?? []), each])
    const countLost = (group: Occurrence[]) => sum(group, ({ tokens }) => tokens)
    const groups = [...byKey.values()].sort((a, b) => countLost(b) - countLost(a)).slice(0, MAX_FINDINGS)
    const latest = groups.map((group) => group.at(-1) as Occurrence)
    const passages = latest.map(({ change }) => change?.passage)
    const sources = passages.some(Boolean) ? await findSources(passages, { skip }) : []
    const mayQuote = !mayBeSensitive(this.options)
    const findings = latest.map((each, at) => ({
      ...toFinding(each, groups[at]?.length ?? 0, sources[at] ?? null),
      ...(mayQuote && each.change && quoteChange(each.change)),
    }))
    // Several prompts may take in one line.
    const isSameLine = (a: CheckFinding, b: CheckFinding) =>
      a === b || (!!a.source && JSON.stringify(a.source) === JSON.stringify(b.source))
    return findings.filter((finding) => findings.find((other) => isSameLine(finding, other)) === finding)
  }

  private read(params: Json, route: Route): WrittenCall {
    const request = route.adapter.envelope?.open(params) ?? params
    const prompt = route.adapter.read(request, route.rules)
    const digests = prompt.blocks.map(({ role, salt, text, media = [] }) => {
      const chain = new Chain().add(this.hasher.text(`${role} ${salt}`)).add(this.hasher.text(text))
      return media.reduce((all, { data }) => all.add(this.hasher.once(data)), chain)
    })
    const chain = new Chain()
    const prefixes = digests.map((digest) => toPrefixId(chain.add(digest)))
    return {
      ...prompt,
      route,
      settingHashes: hashSettings(prompt, this.hasher) ?? {},
      ids: digests.map(toPrefixId),
      prefixes,
      site: hashOpening(prompt.blocks, this.hasher),
    }
  }
}

/** The start of the line after a change, which stays the same even where the prompt's first words do not. */
const nameSurroundings = ({ change }: Fault) => change?.passage && /\n\s*(\D{0,40})|$/.exec(change.passage.after)?.[1]

function toFinding(fault: Occurrence, calls: number, source: SourceLine | null): CheckFinding {
  const { code, place, route, site, tags, tokens, settings = [], at } = fault
  return {
    code,
    severity: 'warning',
    provider: route.provider,
    model: route.model,
    site,
    tags,
    calls,
    place,
    ...WORDS[code]({ rules: route.rules, site, tags, place, setting: settings.join(' and ') }),
    lost_tokens: tokens,
    source,
    last_seen: new Date(at).toISOString(),
    // A test's traffic says nothing of production's rate.
    observed_usd: null,
    observed_hours: 0,
    monthly_usd: null,
  }
}
