import { fork } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { Command } from 'commander'
import type { TelemetryEvent } from 'garner-llm'
import pg from 'pg'
import { quantile } from '../quantile'
import { columns } from '../table'
import { endlessly, recordEvents } from './events'

const BATCH_EVENTS = 500
const SENDERS = 4
const READ_PAUSE_MS = 20
const IDLE_READS = 200

const options = new Command('bench:server')
  .option('--events <count>', 'events in each measurement', Number, 30_000)
  .option('--postgres <url>', 'a server on which to create and drop a database', process.env.GARNER_TEST_POSTGRES_URL)
  .option('--only <name>', 'SQLite or PostgreSQL')
  .parse()
  .opts<{ events: number; postgres?: string; only?: string }>()

const recorded = await recordEvents()
const stream = endlessly(recorded)
const { provider, model } = recorded[0] as TelemetryEvent

/** Made ahead, so that the sender's work is not in the measurement. */
const batchesOf = (events: number) =>
  Array.from({ length: Math.ceil(events / BATCH_EVENTS) }, () =>
    Buffer.from(JSON.stringify({ events: Array.from({ length: BATCH_EVENTS }, () => stream.next().value) })),
  )

async function open(db: string) {
  const env = { ...process.env, GARNER_DB: db, GARNER_ADMIN_KEY: '' }
  const child = fork(new URL('child.ts', import.meta.url), { env })
  const [{ url, key }] = await once(child, 'message')
  async function request(path: string, body?: Buffer) {
    const headers = { authorization: `Bearer ${key}`, 'content-type': 'application/json' }
    const response = await fetch(url + path, { method: body ? 'POST' : 'GET', headers, body })
    if (!response.ok) throw new Error(`${path} answered ${response.status}: ${await response.text()}`)
    return (await response.json()) as { accepted: number; calls: number }
  }
  async function readManifest() {
    const start = performance.now()
    await request(`/v1/manifest?${new URLSearchParams({ provider, model })}`)
    return performance.now() - start
  }
  async function ingest(events: number) {
    const batches = batchesOf(events)
    const busyReads: number[] = []
    let accepted = 0
    const start = performance.now()
    const sending = Array.from({ length: SENDERS }, async () => {
      for (let batch = batches.pop(); batch; batch = batches.pop()) {
        const result = await request('/v1/ingest', batch)
        accepted += result.accepted
      }
    })
    for (; batches.length > 0; await setTimeout(READ_PAUSE_MS)) busyReads.push(await readManifest())
    await Promise.all(sending)
    if (accepted < events) throw new Error(`Only ${accepted} of ${events} events were accepted.`)
    return { perSecond: (accepted / (performance.now() - start)) * 1000, busyReads }
  }
  async function measure() {
    const { perSecond, busyReads } = await ingest(options.events)
    const idleReads: number[] = []
    while (idleReads.length < IDLE_READS) idleReads.push(await readManifest())
    child.send('memory')
    const [rss] = await once(child, 'message')
    const { calls } = await request('/v1/account/usage')
    return { calls, perSecond, busyReads, idleReads, rss: Number(rss) }
  }
  async function close() {
    child.disconnect()
    await once(child, 'exit')
  }
  return { ingest, measure, close }
}

const row = columns(-10, 8, 9, 13, 15, 7)
const milliseconds = (times: number[]) => `${quantile(times, 0.5).toFixed(1)} / ${quantile(times, 0.99).toFixed(1)}`

async function run(name: string, db: string) {
  const server = await open(db)
  try {
    const early = await server.measure()
    for (let round = 0; round < 8; round++) await server.ingest(options.events)
    const late = await server.measure()
    for (const { calls, perSecond, idleReads, busyReads, rss } of [early, late]) {
      console.log(
        row(
          name,
          calls,
          perSecond.toFixed(0),
          milliseconds(idleReads),
          milliseconds(busyReads),
          (rss / 2 ** 20).toFixed(0),
        ),
      )
    }
    const [time, memory] = [early.perSecond / late.perSecond, late.rss / early.rss].map((ratio) => ratio.toFixed(2))
    console.log(`At ten times the history, an event takes ${time} times as long, in ${memory} times the memory.\n`)
  } finally {
    await server.close()
  }
}

async function onPostgres(url: string) {
  const admin = new pg.Client(url)
  const name = `garner_bench_${randomUUID().slice(0, 8)}`
  await admin.connect()
  await admin.query(`create database ${name}`)
  try {
    await run('PostgreSQL', Object.assign(new URL(url), { pathname: name }).href)
  } finally {
    await admin.query(`drop database ${name} with (force)`)
    await admin.end()
  }
}

const bytes = Math.round(JSON.stringify(recorded).length / recorded.length)
console.log(
  `${SENDERS} senders post batches of ${BATCH_EVENTS} made-up events of ${bytes} bytes each. The optimizer runs as usual.`,
)
console.log('Manifest reads are in milliseconds, as median / p99.\n')
console.log(row('database', 'history', 'events/s', 'read, idle', 'read, ingesting', 'RSS MB'))
const isWanted = (name: string) => (options.only ?? name).toLowerCase() === name
const folder = mkdtempSync(join(tmpdir(), 'garner-bench-'))
try {
  if (isWanted('sqlite')) await run('SQLite', join(folder, 'server.db'))
  if (isWanted('postgresql'))
    await onPostgres(options.postgres ?? `postgres://${userInfo().username}@127.0.0.1:5432/postgres`).catch(
      skipUnlessNamed,
    )
} finally {
  rmSync(folder, { recursive: true, force: true })
}

function skipUnlessNamed(error: NodeJS.ErrnoException) {
  if (options.postgres || error.code !== 'ECONNREFUSED') throw error
  console.log('PostgreSQL was skipped: none runs on this machine. Name one with --postgres.')
}
