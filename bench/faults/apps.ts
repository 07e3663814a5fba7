/** The kinds of application, the faults that can be put into each, and the calls that result. */

import type { FindingCode } from '../../src/core/protocol/insights'
import { applyFixedRule } from '../../src/tools/simulator'
import { assistant, MINUTE, SECOND, times, toolbox, user } from '../scenarios/parts'
import { Random } from '../scenarios/random'
import { render } from '../scenarios/render'
import type { Target, Turn } from '../scenarios/types'
import { type TemplateSpec, writeTemplate } from './project'

/** Each fault, and the codes that name its cause. A second code offers an option that cures the same cause. */
export const FAULTS = {
  prefix: ['CHANGING_PREFIX'],
  'changed-tool': ['CHANGING_PREFIX'],
  'shuffled-tools': ['SHUFFLED_TOOLS'],
  trimmed: ['TRIMMED_HISTORY'],
  setting: ['SETTING_CHANGED'],
  pauses: ['EXPIRED_IN_PAUSE', 'KEEP_WARM_OFF'],
  bursts: ['COLD_BURST', 'STAGGER_OFF'],
  'too-short': ['BELOW_MINIMUM'],
  'unread-writes': ['UNREAD_WRITES', 'CALLER_MARKERS_KEPT'],
  vendor: ['VENDOR_NOT_CACHING'],
} satisfies Record<string, FindingCode[]>

export type Fault = keyof typeof FAULTS

export interface App {
  name: string
  target: Target
  system: TemplateSpec
  systemTokens: number
  /** The description of its first tool. */
  tool?: TemplateSpec
  /** Calls in a conversation. */
  turns: number
  /** Conversations under way at once. */
  concurrent: number
  /** What the first turn adds to the prompt, and what each later one does. */
  firstTokens: number
  turnTokens: number
  /** Its turns are tool calls and their results. */
  isAgent?: boolean
  /** It asks for this many answers to a conversation's first turn, and keeps the best. */
  samples?: number
  /** It places its own markers, and lets Garner rewrite nothing. */
  marksItself?: boolean
  /** With the `prefix` fault, the line changes once in this many turns. */
  changesEvery: number
  faults: Fault[]
}

const CHAT_FAULTS: Fault[] = ['prefix', 'trimmed', 'setting', 'pauses']
const TOOL_FAULTS: Fault[] = ['changed-tool', 'shuffled-tools']
const CLOCK = 'The current time is VALUE.'

export const APPS: App[] = [
  {
    name: 'support-desk',
    target: { format: 'anthropic', model: 'claude-sonnet-5-5' },
    system: { file: 'src/prompts/desk.ts', changing: CLOCK },
    tool: { file: 'src/tools/orders.ts', changing: 'The order index was last built at VALUE.' },
    systemTokens: 2500,
    turns: 8,
    concurrent: 3,
    firstTokens: 200,
    turnTokens: 300,
    changesEvery: 1,
    faults: [...CHAT_FAULTS, ...TOOL_FAULTS, 'vendor'],
  },
  {
    name: 'coding-agent',
    target: { format: 'anthropic', model: 'claude-opus-5-5' },
    system: { file: 'agent/prompt.py', changing: 'Working tree as of VALUE: some files have changed.' },
    tool: { file: 'agent/tools/shell.py', changing: 'The shell was started at VALUE and keeps its state.' },
    systemTokens: 2000,
    turns: 16,
    concurrent: 1,
    firstTokens: 500,
    turnTokens: 600,
    changesEvery: 5,
    isAgent: true,
    marksItself: true,
    faults: [...CHAT_FAULTS, ...TOOL_FAULTS],
  },
  {
    name: 'document-qa',
    target: { format: 'openai-responses', model: 'gpt-6.1-sol' },
    system: { file: 'internal/prompts/answer.go', changing: CLOCK },
    systemTokens: 1500,
    turns: 6,
    concurrent: 2,
    firstTokens: 4000,
    turnTokens: 200,
    changesEvery: 2,
    samples: 3,
    faults: ['prefix', 'setting', 'pauses', 'bursts'],
  },
  {
    name: 'classifier',
    target: { format: 'anthropic', model: 'claude-sonnet-4-6' },
    system: { file: 'config/classify.yaml', changing: 'Batch VALUE' },
    systemTokens: 1100,
    turns: 1,
    concurrent: 8,
    firstTokens: 1000,
    turnTokens: 0,
    changesEvery: 1,
    marksItself: true,
    faults: ['prefix', 'pauses', 'too-short', 'unread-writes', 'vendor'],
  },
  {
    name: 'research-agent',
    target: { format: 'anthropic', model: 'claude-sonnet-5' },
    system: { file: 'templates/research.j2', changing: 'Notes were last saved at VALUE, so do not repeat them.' },
    tool: { file: 'templates/search.j2', changing: 'Covers pages that were crawled before VALUE.' },
    systemTokens: 1500,
    turns: 8,
    concurrent: 2,
    firstTokens: 2500,
    turnTokens: 700,
    changesEvery: 3,
    isAgent: true,
    samples: 4,
    marksItself: true,
    faults: [...CHAT_FAULTS, ...TOOL_FAULTS, 'bursts'],
  },
  {
    name: 'tutor',
    target: { format: 'openai-chat', model: 'gpt-5-mini' },
    system: { file: 'prompts/tutor.md', changing: '**Lesson clock:** VALUE' },
    systemTokens: 2500,
    turns: 10,
    concurrent: 2,
    firstTokens: 300,
    turnTokens: 500,
    changesEvery: 2,
    faults: [...CHAT_FAULTS, 'vendor'],
  },
]

export function writeApp(root: string, { system, systemTokens, tool }: App) {
  return { system: writeTemplate(root, system, systemTokens), tool: tool && writeTemplate(root, tool, 150) }
}

export type Sources = ReturnType<typeof writeApp>

/** Longer than any TTL that costs nothing extra, and than Claude's longest. */
const PAUSE_MS = 70 * MINUTE
/** Long enough for a call's write to be readable. */
const ANSWER_MS = 3 * SECOND
const KEPT_EXCHANGES = 3
const TOO_SHORT_SHARE = 0.8
const EFFORTS = ['medium', 'high', 'low']

const toClock = (seconds: number) => new Date(seconds * SECOND).toISOString().slice(11, 19)

function setEffort({ format }: Target, effort: string | undefined) {
  if (format === 'anthropic') return { output_config: { effort } }
  return format === 'openai-chat' ? { reasoning_effort: effort } : { reasoning: { effort } }
}

function buildExchange({ isAgent, turnTokens }: App, random: Random, id: string): Turn[] {
  const [said, heard] = [random.text(0.3 * turnTokens), random.text(random.around(0.7 * turnTokens, 0.3))]
  if (!isAgent) return [assistant(said), user(heard)]
  return [
    { role: 'tool-call', id, name: 'tool_0', text: said },
    { role: 'tool-result', id, text: heard },
  ]
}

/** Gives the request for each turn of one conversation. Its words are the same whatever the faults. */
function startConversation(app: App, sources: Sources, faults: Fault[], id: number) {
  const has = (fault: Fault) => faults.includes(fault)
  const random = new Random(`${app.name} ${id}`)
  const first = user(random.text(random.around(app.firstTokens, 0.2)))
  const exchanges = times(app.turns - 1, (turn) => buildExchange(app, random, `call_${id}_${turn}`))
  const otherTools = toolbox(new Random(app.name), 6, 120).slice(1)

  return (turn: number): object => {
    const readClock = (fault: Fault, every: number) => toClock(has(fault) ? id * 307 + Math.floor(turn / every) * 7 : 0)
    const fullSystem = sources.system.render(readClock('prefix', app.changesEvery))
    const system = fullSystem.slice(0, fullSystem.length * (has('too-short') ? TOO_SHORT_SHARE : 1))
    const description = sources.tool?.render(readClock('changed-tool', 4))
    const listed = description === undefined ? undefined : [{ name: 'tool_0', description }, ...otherTools]
    const tools = listed && has('shuffled-tools') ? new Random(`${id} ${turn >> 1}`).shuffled(listed) : listed
    const kept = exchanges.slice(has('trimmed') ? Math.max(0, turn - KEPT_EXCHANGES) : 0, turn)
    const params = {
      ...render({ atMs: 0, system, ...(tools && { tools }), turns: [first, ...kept.flat()] }, app.target),
      ...setEffort(app.target, EFFORTS[has('setting') ? Math.floor((turn + 1) / 3) % EFFORTS.length : 0]),
    }
    if (!app.marksItself) return params
    if (app.turns > 1 || has('unread-writes')) return applyFixedRule('usual', app.target.format, params)
    return { ...params, system: [{ type: 'text', text: system, cache_control: { type: 'ephemeral' } }] }
  }
}

/** At least `count` calls, in whole conversations. */
export function listCalls(app: App, sources: Sources, faults: Fault[], count: number) {
  const calls: { atMs: number; params: object }[] = []
  const gaps = new Random(`${app.name} gaps`)
  let atMs = 0
  for (let wave = 0; calls.length < count; wave++) {
    const conversations = times(app.concurrent, (n) =>
      startConversation(app, sources, faults, wave * app.concurrent + n),
    )
    for (let turn = 0; turn < app.turns; turn++) {
      if (faults.includes('pauses') && turn === app.turns >> 1) atMs += PAUSE_MS
      for (const build of conversations) {
        atMs += gaps.between(15, 45) * SECOND
        for (let sample = 0; sample < (turn === 0 ? (app.samples ?? 1) : 1); sample++) {
          const waitMs = sample === 0 || faults.includes('bursts') ? 0 : ANSWER_MS
          calls.push({ atMs: atMs + waitMs, params: build(turn) })
        }
      }
    }
  }
  return calls
}
