import { Command } from 'commander'
import { columns } from '../table'
import { timeCalls } from './calls'
import { endure } from './endurance'
import { importTimes } from './import-time'
import { allNew, parsedAfresh, SIZES, withNewQuestion } from './requests'

const options = new Command('bench:overhead')
  .option('--only <pattern>', 'a regular expression on the heading and the row')
  .option('--endurance <calls>', 'instead, watch memory and file size over this many calls', Number)
  .parse()
  .opts<{ only?: string; endurance?: number }>()

const KINDS = [
  { heading: 'Sent again with a new last message', next: withNewQuestion, share: 1 },
  { heading: 'The same, parsed afresh for each call', next: parsedAfresh, share: 0.5 },
  { heading: 'All new text, beside stringify plus SHA-256', next: allNew, share: 0.25, target: 1.5 },
]

const row = columns(-30, 9, 7, 9, 6, 6, 13)
const isWanted = (name: string) => new RegExp(options.only ?? '', 'i').test(name)

async function timeAll() {
  console.log('The time that g.call adds, in microseconds, beside JSON.stringify of the same request.')
  for (const kind of KINDS) {
    const sizes = SIZES.filter(({ name }) => isWanted(`${kind.heading} ${name}`))
    if (sizes.length > 0)
      console.log(`\n${kind.heading}\n${row('', 'median', 'p99', 'yardstick', 'ratio', 'target', 'background')}`)
    for (const { name, request, target, calls } of sizes) {
      const { median, p99, stringify, sha256, background } = await timeCalls(request, kind.next, calls * kind.share)
      const yardstick = kind.next === allNew ? stringify + sha256 : stringify
      const aim = kind.next === withNewQuestion ? target : kind.target
      const times = [median, p99, yardstick].map((time) => time.toFixed(0))
      console.log(row(name, ...times, (median / yardstick).toFixed(2), aim ?? '', background.toFixed(0)))
    }
  }
  if (!isWanted('import')) return
  const { esm, cjs } = importTimes()
  console.log(`\nImport: ${esm.toFixed(1)} ms as ESM, ${cjs.toFixed(1)} ms as CommonJS. The target is under 30.`)
}

await (options.endurance ? endure(options.endurance) : timeAll())
