import type { SimulatorOptions } from '../../src/simulator'
import {
  clockInSystem,
  codingAgent,
  customerFirst,
  shuffledTools,
  supportChat,
  tenants,
  trimmedHistory,
} from './conversations'
import { changeOfKind, deploy, oppositeSites } from './mixtures'
import { MINUTE, SECOND } from './parts'
import { Random } from './random'
import { bursts, oneOff, rag, template, tenMinuteJob } from './single-turn'
import type { Call, Scenario, Target, Traffic } from './types'

const CLAUDE: Target = { format: 'anthropic', model: 'claude-sonnet-5' }
/** Binds thinking to the prefix, so Garner may not rewrite its requests. */
const CLAUDE_BOUND: Target = { format: 'anthropic', model: 'claude-opus-5-5' }
const GPT: Target = { format: 'openai-chat', model: 'gpt-6-sol' }
/** Caches by itself and takes no breakpoints, so only the order of a request matters. */
const GPT_AUTOMATIC: Target = { format: 'openai-chat', model: 'gpt-5.4' }

const kind = (name: string, traffic: Traffic, calls: number, targets = [CLAUDE, GPT], vendor?: SimulatorOptions) =>
  targets.map((target): Scenario => ({ name, traffic, calls, target, vendor }))

/** Made-up traffic: every kind, on each model that it runs against. */
export const SCENARIOS: Scenario[] = [
  kind('coding-agent', codingAgent, 800, [CLAUDE, CLAUDE_BOUND, GPT]),
  kind('support-busy', supportChat(30 * SECOND), 600),
  kind('support-quiet', supportChat(25 * MINUTE), 400),
  kind('rag', rag, 500),
  kind('template', template, 500),
  kind('one-off', oneOff, 400),
  kind('clock', clockInSystem, 500),
  kind('shuffled-tools', shuffledTools, 500, [CLAUDE, GPT, GPT_AUTOMATIC]),
  kind('trimmed-history', trimmedHistory, 500),
  kind('customer-first', customerFirst, 500, [GPT, GPT_AUTOMATIC]).map((each) => ({ ...each, reorderSystem: true })),
  kind('opposite-sites', oppositeSites, 600),
  kind('tenants', tenants, 1000),
  kind('deploy', deploy, 600),
  kind('change-of-kind', changeOfKind, 800),
  kind('ten-minute-job', tenMinuteJob, 300),
  kind('bursts', bursts, 500),
  kind('never-reads', supportChat(MINUTE), 500, [CLAUDE, GPT], { gateway: 'never-reads' }),
].flat()

export const labelOf = ({ name, target }: Scenario) => `${name} ${target.model}`

export function scenario(label: string): Scenario {
  const found = SCENARIOS.find((candidate) => labelOf(candidate) === label)
  if (!found) throw new Error(`There is no scenario "${label}".`)
  return found
}

/** One seed gives a kind the same calls on every model. */
export const callsOf = ({ name, traffic, calls }: Scenario, seed: number): Call[] =>
  traffic(new Random(`${name} ${seed}`), calls).map((call) => ({ ...call, atMs: Math.round(call.atMs) }))
