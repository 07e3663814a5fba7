import { existsSync } from 'node:fs'
import { Command } from 'commander'
import { columns } from '../table'
import { buildPackage, findBuild } from './builds'
import { importTimes } from './import-time'
import { inNewProcess, type Measurer } from './measurer'
import { ROWS } from './rows'

const options = new Command('bench:overhead')
  .option('--only <pattern>', 'a regular expression on the heading and the row')
  .option('--build <build>', 'measure this built entry or git revision, and not a new build of the package')
  .option('--against <build>', 'also measure this built entry or git revision, and compare the two')
  .option('--endurance <calls>', 'instead, watch memory, file size and stalls over this many calls', Number)
  .parse()
  .opts<{ only?: string; build?: string; against?: string; endurance?: number }>()

const entry = options.build ? findBuild(options.build) : buildPackage()
const otherEntry = options.against && findBuild(options.against)

const isWanted = (name: string) => new RegExp(options.only ?? '', 'i').test(name)

async function printTimes(own: Measurer, other: Measurer) {
  const row = columns(-30, 7, 7, 9, 6, 6, 10, 11, 16, 16)
  const titles = ['', 'median', 'p99', 'yardstick', 'ratio', 'target', 'background']
  if (otherEntry) titles.push('other ratio', 'other background', 'background ratio')
  console.log('The time that g.call adds, in microseconds, beside JSON.stringify of the same request.')
  if (otherEntry) console.log(`The other build is ${options.against}.`)
  let lastHeading = ''
  for (const [index, { heading, name, target, needsNewProcess }] of ROWS.entries()) {
    if (!isWanted(`${heading} ${name}`)) continue
    if (heading !== lastHeading) console.log(`\n${heading}\n${row(...titles)}`)
    lastHeading = heading
    const time = (warm: Measurer, build: string) =>
      needsNewProcess ? inNewProcess((fresh) => fresh.run('timeRow', build, index)) : warm.run('timeRow', build, index)
    const { median, p99, yardstick, background } = await time(own, entry)
    const times = [median, p99, yardstick].map((taken) => taken.toFixed(0))
    const cells = [name, ...times, (median / yardstick).toFixed(2), target ?? '', background.toFixed(0)]
    if (otherEntry) {
      const theirs = await time(other, otherEntry)
      const share = background / theirs.background
      cells.push((theirs.median / theirs.yardstick).toFixed(2), theirs.background.toFixed(0), share.toFixed(2))
    }
    console.log(row(...cells))
  }
}

function printImportTimes() {
  // A revision is bundled another way than the package, and only as ESM.
  if (!isWanted('import') || !existsSync(entry.replace(/js$/, 'cjs'))) return
  const { esm, cjs } = importTimes(entry)
  console.log(`\nImport: ${esm.toFixed(1)} ms as ESM, ${cjs.toFixed(1)} ms as CommonJS. The target is under 30.`)
}

const megabytes = (bytes: number) => (bytes / 2 ** 20).toFixed(1)

async function printEndurance(build: string, calls: number) {
  const bare = await inNewProcess((measurer) => measurer.run('endure', undefined, calls))
  const { samples, peakResident, stall, counted } = await inNewProcess((measurer) =>
    measurer.run('endure', build, calls),
  )
  const row = columns(9, 8, 11, 14, 8, 8)
  const compare = (own: number, without = Number.NaN) => [own, without, own - without].map(megabytes)
  console.log(row('calls', 'heap MB', 'resident MB', 'without Garner', 'added MB', 'file MB'))
  for (const [at, { calls, heap, resident, file }] of samples.entries())
    console.log(row(calls, megabytes(heap), ...compare(resident, bare.samples[at]?.resident), megabytes(file)))
  console.log(row('peak', '', ...compare(peakResident, bare.peakResident)))
  console.log(`The summary counts ${counted} calls. The target is at most 150 MB added.`)
  console.log(
    `The longest stall is ${stall.ms.toFixed(1)} ms, or ${stall.cpuMs.toFixed(1)} ms in processor time. The target is 20.`,
  )
}

if (options.endurance) {
  await printEndurance(entry, options.endurance)
  if (otherEntry) {
    console.log(`\nThe other build, ${options.against}:`)
    await printEndurance(otherEntry, options.endurance)
  }
} else {
  await inNewProcess((own) => inNewProcess((other) => printTimes(own, other)))
  printImportTimes()
}
