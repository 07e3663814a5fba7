import { describe, expect, test } from 'vitest'
import { checkEvent } from '../../../src/core/protocol/schemas'
import { DAY_MS, toIsoTime } from '../../../src/core/util/time'
import { MemoryBuffer } from '../../../src/storage/buffer'
import { LossTally, toLossRecord } from '../../../src/storage/loss-tally'
import { Storage } from '../../../src/storage/storage'
import { event, keptWarm, open, ping, START, times } from '../../service/fixtures'
import { useSandbox } from './sandbox'
import { start } from './support'

const box = useSandbox()
const timestamp = toIsoTime(START)
const call = (fields = {}) => event({ timestamp, ...fields })
const bodies = (count) => times(count, () => JSON.stringify(call()))
const openFile = (size) => new Storage(box.path, size, () => {}).use(({ buffer }) => buffer)
const parse = (items) => items.map(({ body }) => JSON.parse(body))

function fold(events) {
  const tally = new LossTally()
  for (const each of events) tally.addEvent(each)
  return toLossRecord(tally.groups)
}

async function drain(buffer, service) {
  while (buffer.size() > 0) {
    const batch = buffer.oldest(4)
    await service.ingest(parse(batch))
    buffer.acknowledge(batch.at(-1).sequence)
  }
  return service.telemetry.getSummary(1)
}

describe.for([
  ['memory', () => Array(2).fill(new MemoryBuffer(10))],
  ['a file with two users', () => [openFile(10), openFile(10)]],
])('in %s', ([, openPair]) => {
  test('an event or a record whose acknowledgement was lost counts once', async () => {
    const [[one, other], { service }] = [openPair(), await open()]
    one.append(bodies(10))
    await service.ingest(parse(one.oldest(4)))
    other.append(bodies(30))
    other.acknowledge(other.oldest(4).at(-1).sequence)
    await service.ingest(parse(one.oldest(99)))
    other.append(bodies(25))
    expect(await drain(other, service)).toMatchObject({ calls: 65, dropped: { folded_calls: 52, lost_calls: 0 } })
    expect((await service.account.getUsage()).calls).toBe(65)
  })

  test('a refused event is reported as lost, and a refused record starts no other', async () => {
    const [[buffer], { service }] = [openPair(), await open()]
    buffer.append([...bodies(1), JSON.stringify(ping({ timestamp }))])
    for (const { sequence } of buffer.oldest(2)) buffer.discard(sequence)
    const [record] = buffer.oldest(1)
    await service.ingest(parse([record]))
    const dropped = { folded_calls: 0, lost_calls: 1, lost_pings: 1, from: timestamp, to: timestamp }
    expect(await service.telemetry.getSummary(1)).toMatchObject({ calls: 0, cost_usd: null, usage: null, dropped })
    buffer.discard(record.sequence)
    expect(buffer.size()).toBe(0)
  })

  test('records do not pile up while the service falls behind', () => {
    const [buffer] = openPair()
    for (let round = 0; round < 50; round++) {
      buffer.append(bodies(20))
      buffer.acknowledge(buffer.oldest(1)[0].sequence)
      expect(buffer.unsent().filter((body) => body.startsWith('{"dropped"')).length).toBeLessThanOrEqual(2)
    }
  })
})

test('folded events give the figures that whole ones give', async () => {
  const usage = (input_tokens) => ({ ...call().usage, input_tokens })
  const events = times(30, (index) => [
    call({ usage: usage(index * 7), held_ms: index }),
    // These prompts lie on both sides of the length at which the price doubles.
    call({ provider: 'google', model: 'gemini-2.5-pro', usage: usage(index * 11_111), cache_fees_usd: 0.01 }),
    call({ model: 'our-own', partial: true }),
    call({ model: 'our-own', prices: { input: 1 + (index % 2), output: 5 } }),
    call({ usage: usage(index), charges: [{ model: 'claude-haiku-4-5', usage: usage(index), factor: 0.5 }] }),
    call({ usage: null, failed: index % 3 === 0 }),
    call({ usage: null, memoized: true, hits: index + 1, avoided: { usage: usage(index), cost_usd: index / 100 } }),
    ping({ timestamp }),
    keptWarm({ timestamp, kept_warm_tokens: index * 50_000 }),
  ]).flat()
  const [whole, folded] = [(await open()).service, (await open()).service]
  expect((await whole.ingest(events)).rejected).toEqual([])
  await folded.ingest([JSON.parse(fold(events))])
  const round = (_, value) => (typeof value === 'number' ? Number(value.toFixed(8)) : value)
  const read = async ({ telemetry }) =>
    (await telemetry.getCostBreakdown()).cost_breakdown.map(({ dropped, ...row }) => JSON.stringify(row, round))
  expect(await read(folded)).toEqual(await read(whole))
})

test('a record stays small, and gives up the widest tag first', async () => {
  const record = fold(times(2000, (user) => call({ tags: { team: `${user % 4}`, user: `${user}` } })))
  expect(record.length).toBeLessThan(150_000)
  const { service } = await open()
  await service.ingest([JSON.parse(record)])
  const rows = (await service.telemetry.getCostBreakdown()).cost_breakdown
  expect(rows.reduce((sum, { tags, calls }) => sum + (tags.team === '3' ? calls : 0), 0)).toBe(500)
})

test('a record with too many models and days still has every count', async () => {
  const record = fold(times(900, (day) => call({ model: `m${day}`, timestamp: toIsoTime(START - day * DAY_MS) })))
  expect(record.length).toBeLessThan(150_000)
  expect(JSON.parse(record).dropped.reduce((sum, { count }) => sum + count, 0)).toBe(900)
})

test('a damaged event counts as lost, and takes no other with it', async () => {
  const { service } = await open()
  await service.ingest([JSON.parse(fold([call(), call({ usage: { input_tokens: -1 } }), call({ charges: 7 })]))])
  expect(await service.telemetry.getSummary(1)).toMatchObject({ calls: 1, dropped: { lost_calls: 2 } })
})

test('a server that reads only events rejects a record', () => {
  expect(checkEvent(JSON.parse(fold([call()])))).toHaveProperty('reason')
})

test("embedded, each burst that overflows the recorder's queue is logged and counted", async () => {
  const { background, record, warnings } = start(box.path, { bufferMaxSize: 20 })
  for (const burst of [1, 2]) {
    record(...times(100, (index) => `${burst}-${index}`))
    const summary = await background.management.telemetry.getSummary(1)
    expect(summary).toMatchObject({ calls: 100 * burst, dropped: { folded_calls: 80 * burst } })
    expect(warnings).toHaveLength(burst)
  }
  await background.close()
})
