import { Command, InvalidArgumentError } from 'commander'
import { labelOf, SCENARIOS, SUITES } from '../scenarios'
import type { Scenario } from '../scenarios/types'
import { percent } from '../table'
import { type Comparison, compare, type Setup } from './compare'
import { printPredictions } from './predictions'

const STALL_TARGET_MS = 20
/** A run that costs more than this many times its best fixed rule is named at the end. */
const NOTABLE_LOSS = 1.05
const WARM_UP_CALLS = 40

function count(value: string) {
  if (!/^[1-9]\d*$/.test(value)) throw new InvalidArgumentError('Give a whole number, 1 or more.')
  return Number(value)
}

function pattern(value: string) {
  try {
    return new RegExp(value)
  } catch (error) {
    throw new InvalidArgumentError(String(error))
  }
}

const command: Command = new Command('npm run bench:savings --')
  .description('Compares Garner with fixed caching rules, on made-up traffic and simulated billing.')
  .option('--only <regexp>', 'run the scenarios whose "kind model" matches', pattern)
  .option('--seed <n>', 'which traffic to generate', count, 1)
  .option('--calls <n>', 'make every scenario this long', count)
  .option('--workers <n>', 'Garner instances on one file; each call goes to one at random', count, 1)
  .option('--restart-every <n>', 'replace a worker with a new instance after this many of its calls', count)
  .option('--chat', 'call OpenAI through Chat Completions, where no side may use the 12-hour lifetime')
  .option('--observe', "compare observe mode's predicted saving with what the same traffic then saves")
  .parse()
const { only, calls, observe, ...setup } = command.opts<Setup & { only?: RegExp; calls?: number; observe?: boolean }>()

const isChosen = (scenario: Scenario) => only?.test(labelOf(scenario)) ?? true
const first = SCENARIOS.find(isChosen)
if (!first) command.error(`No scenario matches ${only}. There are:\n${SCENARIOS.map(labelOf).join('\n')}`)

if (observe) {
  const chosen = SCENARIOS.filter(isChosen).map((scenario) => ({ ...scenario, calls: calls ?? scenario.calls }))
  await printPredictions(chosen, setup)
  process.exit()
}

const printRow = (...cells: string[]) => console.log(`| ${cells.join(' | ')} |`)
const costs = ({ usual, best, garner }: Pick<Comparison, 'usual' | 'best' | 'garner'>, rule = '') => [
  percent(usual),
  `${percent(best)} ${rule}`.trim(),
  percent(garner),
  (garner / best).toFixed(3),
]

function describe({ name, about, callerMarkers, singleTurn }: Scenario) {
  if (!callerMarkers) return `\`${name}\`: ${about}`
  return `\`${name}\`, with \`callerMarkers: '${callerMarkers}'\`${singleTurn ? ' and `singleTurn`' : ''}`
}

/** Prints a Markdown table as docs/benchmarks.md has it, each row as soon as its run ends. */
async function runSuite(title: string, scenarios: Scenario[]) {
  console.log(`\n### ${title}\n`)
  printRow('Scenario', 'Model', 'Usual rule', 'Best fixed rule', 'Garner', 'Garner / best')
  console.log('|---|---|--:|--:|--:|--:|')
  const runs: (Comparison & { label: string; keepsMarkers: boolean })[] = []
  let above = ''
  for (const scenario of scenarios) {
    const result = await compare({ ...scenario, calls: calls ?? scenario.calls }, setup)
    runs.push({ ...result, label: labelOf(scenario), keepsMarkers: scenario.callerMarkers === 'keep' })
    const heading = describe(scenario)
    printRow(heading === above ? '' : heading, scenario.target.model, ...costs(result, result.bestRule))
    above = heading
  }
  const mean = (key: 'usual' | 'best' | 'garner') =>
    Math.exp(runs.reduce((sum, run) => sum + Math.log(run[key]), 0) / runs.length)
  printRow('**Geometric mean**', '', ...costs({ usual: mean('usual'), best: mean('best'), garner: mean('garner') }))
  return runs
}

console.log('Input cost as a share of no caching. Billing is simulated, and the traffic is made up.')
console.log('The usual rule marks the tools, the system prompt and the last message. The best is picked in hindsight.')
console.log(`OpenAI models are called through ${setup.chat ? 'Chat Completions' : 'the Responses API'}.`)
console.log('Garner starts each scenario knowing nothing, and its cost includes the learning.')

// Garner's lazy imports are compiled on first use here, which a built package doesn't do.
await compare({ ...first, calls: WARM_UP_CALLS })

const results: Awaited<ReturnType<typeof runSuite>> = []
for (const [title, scenarios] of Object.entries(SUITES)) {
  if (scenarios.some(isChosen)) results.push(...(await runSuite(title, scenarios.filter(isChosen))))
}

const longest = (key: 'ms' | 'cpuMs') => Math.max(...results.map(({ stall }) => stall[key])).toFixed(1)
const listLosses = (keepsMarkers: boolean) =>
  results
    .filter((run) => run.keepsMarkers === keepsMarkers && run.garner / run.best > NOTABLE_LOSS)
    .map(({ label }) => label)
    .join(', ') || 'none'
const returned = results.reduce((sum, { thoughts }) => sum + thoughts.returned, 0)
const faulty = results.filter(({ refused, failed, thoughts }) => refused + failed + thoughts.dropped > 0)

console.log(`\nAbove ${NOTABLE_LOSS} times the best fixed rule: ${listLosses(false)}.`)
console.log(`The same where Garner must keep the caller's markers and the rules need not: ${listLosses(true)}.`)
console.log(`Longest event-loop stall in background work: ${longest('ms')} ms (target ${STALL_TARGET_MS} ms).`)
console.log(`Counting processor time only: ${longest('cpuMs')} ms. Neither includes starting up.`)
console.log(`Thoughts sent back: ${returned}. Runs with a refused request or a dropped thought: ${faulty.length}.`)
for (const { label, refused, failed, thoughts } of faulty) {
  console.log(`${label}: ${refused} requests refused, ${failed} calls failed, ${thoughts.dropped} thoughts dropped.`)
  process.exitCode = 1
}
