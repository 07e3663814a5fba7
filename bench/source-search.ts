// Measures the search for a changed line's source, in a project of 20,000 files: copies of Garner's own source.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { fileURLToPath } from 'node:url'
import { compareTexts } from '../src/sdk/changes/excerpt'
import { readProject } from '../src/sdk/changes/project-files'
import { findSources } from '../src/sdk/changes/search'
import { columns } from './table'

const FILES = 20_000
const SOURCE = fileURLToPath(new URL('../src', import.meta.url))
/** Its words are common ones, so many files pass the search's first, quick test. */
const PROMPT = `You are the help desk of a bicycle shop, and you answer the questions of its customers.
If a request is not about the shop, say that you can not help with it, and do not call a tool.
Each answer must be in the language of the question, with no more than one link to the site.
The current time is {now}, and the shop is open from nine to six on every day of the week.
When the user asks for a price, read it from the list and give it with the name of the model.
Do not promise a date for an order until the tool for that order has given you one.
If an error comes back from a call, try it once more, and then tell the user what went wrong.`
const WANTED = { file: 'prompts/desk.md', line: 4 }

function writeProject(root: string): number {
  const names = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.ts'))
  let bytes = 0
  const write = (file: string, text: string) => {
    mkdirSync(dirname(join(root, file)), { recursive: true })
    writeFileSync(join(root, file), text)
    bytes += Buffer.byteLength(text)
  }
  for (let at = 1; at < FILES; at++) {
    const name = names[at % names.length] as string
    write(join(`package-${Math.floor(at / names.length)}`, name), readFileSync(join(SOURCE, name), 'utf8'))
  }
  write(WANTED.file, PROMPT)
  write('.gitignore', 'dist/\n*.tmp\n')
  return bytes
}

const row = columns(-22, 8, 11, 18, 14, 12)

async function measure(name: string, work: () => Promise<void>): Promise<void> {
  globalThis.gc?.()
  const [startedAt, cpu, memory] = [performance.now(), process.cpuUsage(), process.memoryUsage.rss()]
  const delay = monitorEventLoopDelay({ resolution: 1 })
  let peak = memory
  const timer = setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 20)
  delay.enable()
  await work()
  delay.disable()
  clearInterval(timer)
  const { user, system } = process.cpuUsage(cpu)
  const seconds = [(performance.now() - startedAt) / 1e3, (user + system) / 1e6].map((time) => `${time.toFixed(1)} s`)
  const stalls = [delay.percentile(99), delay.max].map((time) => `${(time / 1e6).toFixed(0)} ms`)
  console.log(row(name, ...seconds, ...stalls, `${((peak - memory) / 1e6).toFixed(0)} MB`))
}

async function search(root: string, changes: number): Promise<void> {
  const { passage } = compareTexts(PROMPT.replace('{now}', '09:14:02'), PROMPT.replace('{now}', '09:14:31'))
  const sources = await findSources(Array(changes).fill(passage), { root, timeoutMs: 600_000 })
  if (sources.some((source) => source?.file !== WANTED.file || source.line !== WANTED.line))
    throw new Error(`The search found ${JSON.stringify(sources)}`)
}

const root = mkdtempSync(join(tmpdir(), 'garner-search-'))
try {
  console.log(`${FILES} files, ${(writeProject(root) / 1e6).toFixed(0)} MB\n`)
  console.log(row('', 'TIME', 'PROCESSOR', 'LOOP DELAY, P99', 'LONGEST', 'MORE MEMORY'))
  await measure('Search for 1 change', () => search(root, 1))
  await measure('Search for 5 changes', () => search(root, 5))
  await measure('Only reading the files', async () => {
    for await (const _ of readProject(root, [], new AbortController().signal));
  })
} finally {
  rmSync(root, { recursive: true })
}
