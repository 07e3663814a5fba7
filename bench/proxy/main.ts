// Measures the built `garner proxy` beside a minimal proxy, and beside Portkey's gateway if its folder is given:
//
//     npm run bench:proxy -- [path/to/node_modules/@portkey-ai/gateway]

import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Agent } from 'undici'
import { type Request, SIZES } from '../overhead/requests'
import { times } from '../scenarios/parts'
import { columns } from '../table'
import { beside, type Running, startProcess } from './processes'

const CLIENTS = 16
/** The contenders take short turns, so that other work on the machine slows them alike. */
const TURN_MS = 750
const TURNS = 4
const WARM_UP_MS = 6000
const STREAMS = 1000
const SLOW_READERS = 20

const [portkeyFolder] = process.argv.slice(2)
const folder = mkdtempSync(join(tmpdir(), 'garner-bench-'))
const agent = new Agent()
const vendor = await startProcess(beside('vendor.mjs'))

interface Contender extends Running {
  name: string
  headers?: Record<string, string>
}

async function startGarner(): Promise<Contender> {
  const flags = ['--db', join(folder, `${randomUUID()}.db`), '--upstream', `anthropic=${vendor.url}`]
  const running = await startProcess(beside('../../dist/cli.js'), 'proxy', ...flags)
  return { ...running, name: 'Garner', url: `${running.url}/anthropic` }
}

const startMinimal = async () => ({ ...(await startProcess(beside('minimal.mjs'), vendor.url)), name: 'Minimal' })

const startPortkey = async (path: string) => ({
  ...(await startProcess(resolve(path, 'build/start-server.js'), '--headless')),
  name: 'Portkey',
  headers: { 'x-portkey-provider': 'anthropic', 'x-portkey-custom-host': `${vendor.url}/v1` },
})

/** Gives bodies that end in a new question each, without serializing the rest again. */
function createBodies(request: Request): () => Buffer {
  const last = { role: 'user', content: 'QUESTION: what is the refund policy?' }
  const template = Buffer.from(JSON.stringify({ ...request, messages: [...request.messages, last] }))
  const at = template.lastIndexOf('QUESTION')
  return () => Buffer.from(template).fill(randomUUID(), at, at + 'QUESTION'.length)
}

async function post({ name, url, headers }: Contender, body: Buffer, query = '') {
  const { origin, pathname } = new URL(`${url}/v1/messages`)
  const all = { 'content-type': 'application/json', 'x-api-key': 'bench', ...headers }
  const answer = await agent.request({ origin, path: pathname + query, method: 'POST', headers: all, body })
  if (answer.statusCode !== 200) throw new Error(`${name} answered ${answer.statusCode}: ${await answer.body.text()}`)
  return answer.body
}

async function load(contender: Contender, nextBody: () => Buffer, ms: number) {
  const start = performance.now()
  let requests = 0
  async function client() {
    for (; performance.now() - start < ms; requests++) await (await post(contender, nextBody())).json()
  }
  await Promise.all(times(CLIENTS, client))
  return { requests, seconds: (performance.now() - start) / 1000 }
}

/** CPU time is counted between turns too, so work that a proxy puts off is not free. */
async function compare(contenders: Contender[], nextBody: () => Buffer) {
  await Promise.all(contenders.map((contender) => load(contender, nextBody, WARM_UP_MS)))
  const totals = await Promise.all(
    contenders.map(async (contender) => ({ contender, requests: 0, seconds: 0, before: await contender.measure() })),
  )
  for (let turn = 0; turn < TURNS; turn++) {
    for (const total of totals) {
      const { requests, seconds } = await load(total.contender, nextBody, TURN_MS)
      total.requests += requests
      total.seconds += seconds
    }
  }
  const rating = totals.map(async ({ contender, requests, seconds, before }) => ({
    name: contender.name,
    perSecond: requests / seconds,
    perCpuSecond: requests / ((await contender.measure()).cpuSeconds - before.cpuSeconds),
  }))
  return Promise.all(rating)
}

async function printThroughput() {
  const starting = [startMinimal(), startGarner(), ...(portkeyFolder ? [startPortkey(portkeyFolder)] : [])]
  const contenders = await Promise.all(starting)
  const row = columns(-8, -8, 10, 10, 14, 10)
  console.log(row('Request', 'Proxy', 'Requests/s', 'Of minimal', 'Per CPU-second', 'Of minimal'))
  for (const { name: size, request } of SIZES.slice(0, 2)) {
    const rates = await compare(contenders, createBodies(request))
    for (const rate of rates) {
      const cells = (['perSecond', 'perCpuSecond'] as const).flatMap((key) => [
        rate[key].toFixed(0),
        (rate[key] / (rates[0]?.[key] ?? Number.NaN)).toFixed(2),
      ])
      console.log(row(size.replace(/:.*/, ''), rate.name, ...cells))
    }
  }
  if (!portkeyFolder) console.log('Portkey was left out. Install @portkey-ai/gateway anywhere, and give its folder.')
  for (const contender of contenders) contender.stop()
}

async function printMemory({ name: size, request }: (typeof SIZES)[number]) {
  const garner = await startGarner()
  const nextBody = createBodies({ ...request, stream: true } as Request)
  const open = async (kind: string) => (await post(garner, nextBody(), `?stream=${kind}`)).on('error', () => {})
  const print = async (state: string) => console.log(`${(await garner.measure()).megabytes.toFixed(0)} MB  ${state}`)
  for (let opened = 0; opened < STREAMS; opened += 50) {
    await Promise.all(times(50, async () => (await open('steady')).resume()))
  }
  await print(`${STREAMS} open streams, each after a request of ${size.replace(/:.*/, '')}`)
  await Promise.all(times(SLOW_READERS, () => open('flood')))
  for (const seconds of [1, 2]) {
    await sleep(1000)
    await print(`  and ${SLOW_READERS} clients that have read nothing of an endless answer for ${seconds} s`)
  }
  garner.stop()
}

try {
  await printThroughput()
  for (const size of SIZES.slice(0, 2)) await printMemory(size)
} finally {
  rmSync(folder, { recursive: true, force: true })
}
process.exit()
