import {
  clockInSystem,
  codingAgent,
  customerFirst,
  shuffledTools,
  supportChat,
  tenants,
  trimmedHistory,
} from './conversations'
import { changeOfKind, deploy, lateFollowUps, oppositeSites } from './mixtures'
import { MINUTE, SECOND } from './parts'
import { Random } from './random'
import { bursts, oneOff, rag, template, templateLine, tenMinuteJob } from './single-turn'
import type { Call, Scenario, Traffic } from './types'

type Kind = Omit<Scenario, 'target'>

const kind = (name: string, about: string, traffic: Traffic, calls: number, rest?: Partial<Kind>): Kind => ({
  name,
  about,
  traffic,
  calls,
  ...rest,
})

const KINDS = [
  kind('coding-agent', 'tool loops, with pauses between tasks', codingAgent, 800),
  kind('support-busy', 'a new chat every 30 seconds', supportChat(30 * SECOND), 600),
  kind('support-quiet', 'a new chat every 25 minutes', supportChat(25 * MINUTE), 400),
  kind('rag', 'fixed instructions, retrieved passages', rag, 500),
  kind('template', 'instructions and a document in one string', template, 500),
  kind('template-line', 'the same, with no blank line anywhere', templateLine, 500),
  kind('late-follow-ups', 'a template, where a few answers get a reply an hour later', lateFollowUps, 500),
  kind('one-off', 'documents that never come back', oneOff, 400),
  kind('clock', 'the system prompt ends with the time', clockInSystem, 500, { editsPrefix: true }),
  kind('shuffled-tools', 'each chat has its tools in another order', shuffledTools, 500),
  kind('trimmed-history', 'chats that resend only their last turns', trimmedHistory, 500, { editsPrefix: true }),
  kind('customer-first', 'a changing block ahead of shared ones, with `reorderSystem`', customerFirst, 500, {
    reorderSystem: true,
  }),
  kind('opposite-sites', 'two untagged call sites, opposite needs', oppositeSites, 600),
  kind('tenants', '30 prompts, busy to rare', tenants, 1000),
  kind('deploy', 'the template changes half way', deploy, 600),
  kind('change-of-kind', 'one-offs turn into conversations', changeOfKind, 800),
  kind('ten-minute-job', 'one prompt every ten minutes', tenMinuteJob, 300),
  kind('bursts', 'parallel questions on one document', bursts, 500),
  kind('never-reads', 'a gateway bills writes and never reads', supportChat(MINUTE), 500, {
    vendor: { gateway: 'never-reads' },
  }),
]

export const labelOf = ({ name, callerMarkers, singleTurn, target }: Scenario) =>
  `${name}${callerMarkers ? `+${callerMarkers}` : ''}${singleTurn ? '+singleTurn' : ''} ${target.model}`

/**
 * Any kind on any Claude or GPT model, as in `rag gpt-6.2-sol`. A framework marks those of `rag+keep` and `rag+replace`,
 * and those of `rag+singleTurn` pass that option.
 */
export function scenario(label: string): Scenario {
  const [, name, markers, singleTurn, model = ''] =
    /^([\w-]+)(?:\+(keep|replace))?(\+singleTurn)? ((?:claude|gpt)-\S+)$/.exec(label) ?? []
  const found = KINDS.find((candidate) => candidate.name === name)
  if (!found) throw new Error(`There is no scenario "${label}".`)
  const format = model.startsWith('claude') ? 'anthropic' : 'openai-chat'
  return {
    ...found,
    target: { format, model },
    callerMarkers: markers as Scenario['callerMarkers'],
    singleTurn: !!singleTurn,
  }
}

const CURRENT = ['claude-sonnet-5-5', 'gpt-6.2-sol']
const on = (models: string[], ...names: string[]) =>
  names.flatMap((name) => models.map((model) => scenario(`${name} ${model}`)))

/** The benchmark's runs, by the table that they appear in. */
export const SUITES: Record<string, Scenario[]> = {
  'Current models': KINDS.flatMap(({ name }) =>
    on(name === 'coding-agent' ? ['claude-opus-5-5', 'gpt-6.2-sol'] : CURRENT, name),
  ),
  'With `singleTurn`': on(CURRENT, 'template+singleTurn', 'template-line+singleTurn', 'deploy+singleTurn'),
  'Requests that a framework has marked': [
    ...on(CURRENT, 'template+keep+singleTurn', 'template+replace+singleTurn'),
    ...on(['claude-sonnet-5-5'], 'support-quiet+keep', 'support-quiet+replace'),
  ],
  'Earlier models': [
    ...on(['claude-sonnet-5'], 'template'),
    ...on(['gpt-6-sol', 'gpt-5.4'], 'shuffled-tools'),
    ...on(['gpt-6-sol'], 'tenants'),
  ],
}

export const SCENARIOS = Object.values(SUITES).flat()

/** One seed gives a kind the same calls on every model. */
export const callsOf = ({ name, traffic, calls }: Scenario, seed: number): Call[] =>
  traffic(new Random(`${name} ${seed}`), calls).map((call) => ({ ...call, atMs: Math.round(call.atMs) }))
