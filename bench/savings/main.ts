import { Command, InvalidArgumentError } from 'commander'
import { labelOf, SCENARIOS } from '../scenarios'
import { columns, percent } from '../table'
import { type Comparison, compare, type Setup } from './compare'

const STALL_TARGET_MS = 20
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
  .parse()
const { only, calls, ...setup } = command.opts<Setup & { only?: RegExp; calls?: number }>()

const matching = SCENARIOS.filter((scenario) => only?.test(labelOf(scenario)) ?? true)
const chosen = matching.map((scenario) => ({ ...scenario, calls: calls ?? scenario.calls }))
if (!chosen[0]) command.error(`No scenario matches ${only}. There are:\n${SCENARIOS.map(labelOf).join('\n')}`)

const row = columns(-32, 5, 7, 7, -14, 7, 7, 7, 8)
const costs = ({ usual, best, garner }: Pick<Comparison, 'usual' | 'best' | 'garner'>, rule = '') => [
  percent(usual),
  percent(best),
  rule,
  percent(garner),
  (garner / usual).toFixed(3),
  (garner / best).toFixed(3),
]

console.log('Input cost as a share of no caching. Billing is simulated, and the traffic is made up.')
console.log('usual: mark the tools, the system prompt and the last message. best: the best fixed rule in hindsight.')
console.log(`OpenAI models are called through ${setup.chat ? 'Chat Completions' : 'the Responses API'}.`)
console.log('Garner starts each scenario knowing nothing, and its cost includes the learning.\n')
console.log(row('scenario', 'calls', 'usual', 'best', 'best rule', 'Garner', '/usual', '/best', 'stall ms'))

// Garner's lazy imports are compiled on first use here, which a built package doesn't do.
await compare({ ...chosen[0], calls: WARM_UP_CALLS })

const results: Comparison[] = []
for (const scenario of chosen) {
  const result = await compare(scenario, setup)
  results.push(result)
  console.log(row(labelOf(scenario), scenario.calls, ...costs(result, result.bestRule), result.stall.ms.toFixed(0)))
}

const mean = (key: 'usual' | 'best' | 'garner') =>
  Math.exp(results.reduce((sum, result) => sum + Math.log(result[key]), 0) / results.length)
const longest = (key: 'ms' | 'cpuMs') => Math.max(...results.map(({ stall }) => stall[key])).toFixed(1)
const refused = results.reduce((sum, result) => sum + result.refused, 0)

console.log(row('geometric mean', '', ...costs({ usual: mean('usual'), best: mean('best'), garner: mean('garner') })))
console.log(`\nLongest event-loop stall in background work: ${longest('ms')} ms (target ${STALL_TARGET_MS} ms).`)
console.log(`Counting processor time only: ${longest('cpuMs')} ms. Neither includes starting up.`)
console.log(`Requests that the vendor refused: ${refused}.`)
if (refused > 0) process.exitCode = 1
