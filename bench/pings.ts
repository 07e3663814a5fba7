/** Compares `keepWarm` and `stagger` with fixed rules, by replaying made-up traffic. The table is in docs/benchmarks.md. */

import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { replayLog } from '../src/tools/replay'
import { withScratchFolder } from '../src/tools/replay/scratch'
import { callsOf, scenario } from './scenarios'
import { render } from './scenarios/render'
import { percent } from './table'

const START_MS = Date.UTC(2026, 11, 7, 8)
const KINDS = ['coding-agent', 'support-quiet', 'tenants', 'bursts']
const TARGETS = [
  { format: 'anthropic', model: 'claude-sonnet-5-5' },
  { format: 'openai-responses', model: 'gpt-6.2-sol' },
] as const
const COLUMNS = {
  usual_rule: 'Usual rule',
  fixed_pings: 'Best fixed pings',
  garner: 'Garner',
  garner_keep_warm: 'With `keepWarm`',
  garner_stagger: 'With `stagger`',
} as const

console.log('Input cost as a share of no caching, pings included. Billing is simulated, and the traffic is made up.\n')
console.log(`| Scenario | Model | ${Object.values(COLUMNS).join(' | ')} |\n|---|---|--:|--:|--:|--:|--:|`)
for (const kind of KINDS) {
  for (const target of TARGETS) {
    const lines = callsOf(scenario(`${kind} ${target.model}`), 1).map((call) =>
      JSON.stringify({ timestamp: new Date(START_MS + call.atMs), request: render(call, target) }),
    )
    const { figures } = await withScratchFolder(async (folder) => {
      await writeFile(join(folder, 'calls.jsonl'), lines.join('\n'))
      return replayLog(join(folder, 'calls.jsonl'), {}, () => {})
    })
    const costs: Record<string, number | undefined> = figures.input_cost_usd
    const shares = Object.keys(COLUMNS).map((column) => {
      const cost = costs[column]
      return cost === undefined ? '' : percent(cost / figures.input_cost_usd.no_caching)
    })
    console.log(`| \`${kind}\` | ${target.model} | ${shares.join(' | ')} |`)
  }
}
