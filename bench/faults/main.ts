/** Injects each fault, alone and in pairs, and scores the findings. The figures are in docs/benchmarks.md. */

import { Command } from 'commander'
import { sum } from '../../src/core/util/numbers'
import { wholeNumber } from '../../src/tools/cli/options'
import { withScratchFolder } from '../../src/tools/replay/scratch'
import { columns, percent } from '../table'
import { APPS, type Fault } from './apps'
import { type Result, TARGETS, Trial } from './measure'

const command = new Command('npm run bench:faults --')
  .description('Scores findings against faults of known cost, on made-up traffic and simulated billing.')
  .option('--only <regexp>', 'run the cases whose "application fault+fault" matches', (text) => new RegExp(text))
  .option('--calls <n>', 'calls in each case', wholeNumber(20, 100_000), 96)
  .parse()
const { only = /./, calls } = command.opts<{ only?: RegExp; calls: number }>()

const row = columns(-42, 9, 7, 7, 8, -5, -4, -1)
const listCases = (faults: Fault[]) => [
  ...faults.map((fault) => [fault]),
  ...faults.flatMap((first, at) => faults.slice(at + 1).map((second) => [first, second])),
]
const describe = (warnings: Result['warnings']) =>
  warnings.map(({ code, observed_usd }) => `${code} ${observed_usd?.toFixed(4)}`).join(', ')
const isPriced = ({ priceError }: Result) => Math.abs(priceError) <= TARGETS.priceError

const results: Result[] = []
const healthy = { runs: 0, warnings: 0, alerts: 0 }
console.log(row('Case', 'Injected', 'Found', 'Share', 'Price', 'Line', '', 'Warnings, in dollars'))
await withScratchFolder(async (project) => {
  const home = process.cwd()
  process.chdir(project)
  // All the applications are written first, so that each line is looked for among the others' files.
  for (const [app, trial] of APPS.map((app) => [app, new Trial(app, calls)] as const)) {
    if (only.test(`${app.name} healthy`)) {
      const { warnings, alerts } = await trial.run([])
      healthy.runs++
      healthy.warnings += warnings.length
      healthy.alerts += alerts
      const miss = warnings.length + alerts > 0 ? 'MISS' : ''
      console.log(
        row(`${app.name} healthy`, '', '', '', '', '', miss, `${describe(warnings) || 'none'}; alerts: ${alerts}`),
      )
    }
    for (const faults of listCases(app.faults)) {
      const name = `${app.name} ${faults.join('+')}`
      if (!only.test(name)) continue
      const result = await trial.inject(faults)
      results.push(result)
      const { injected, isLoss, found, share, priceError, line, warnings } = result
      const isMiss = line === 'wrong' || (isLoss && (share < TARGETS.share || !isPriced(result)))
      const scores = isLoss ? [percent(found / injected), percent(share), percent(priceError)] : ['no loss', '', '']
      console.log(row(name, `$${injected.toFixed(4)}`, ...scores, line ?? '', isMiss ? 'MISS' : '', describe(warnings)))
    }
  }
  process.chdir(home)
})
if (results.length + healthy.runs === 0) command.error(`No case matches ${only}.`)

const losses = results.filter(({ isLoss }) => isLoss)
const share = sum(losses, (each) => each.share * each.injected) / sum(losses, (each) => each.injected)
const found = sum(losses, (each) => each.found) / sum(losses, (each) => each.injected)
const priced = losses.filter(isPriced).length
const countLines = (verdict: Result['line']) => results.filter(({ line }) => line === verdict).length
const [right, none, wrong] = [countLines('right'), countLines('null'), countLines('wrong')]
const verdicts: [isMet: boolean, figure: string][] = [
  [!(found < TARGETS.share), `The right cause got ${percent(found)} of the injected dollars (target 95%).`],
  [!(share < TARGETS.share), `Of the dollars in warnings, ${percent(share)} named the right cause (target 95%).`],
  [priced === losses.length, `Prices were within 20% in ${priced} of ${losses.length} cases with a loss (target all).`],
  [
    wrong === 0 && right >= TARGETS.rightLines * (right + none),
    `Source lines: ${right} right, ${none} null, ${wrong} wrong (target nine in ten, and none wrong).`,
  ],
  [
    healthy.warnings + healthy.alerts === 0,
    `Healthy traffic, in ${healthy.runs} applications: ${healthy.warnings} warnings, ${healthy.alerts} alerts (target none).`,
  ],
]
console.log(`\n${verdicts.map(([isMet, figure]) => `${isMet ? 'met ' : 'MISS'}  ${figure}`).join('\n')}`)
if (verdicts.some(([isMet]) => !isMet)) process.exitCode = 1
