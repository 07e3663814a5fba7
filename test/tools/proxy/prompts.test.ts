import { text } from 'node:stream/consumers'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, test, vi } from 'vitest'
import * as faithfulJson from '../../../src/core/util/faithful-json'
import * as planner from '../../../src/learning/planner/plan'
import { OpenStreams } from '../../../src/vendors/streams/open-streams'
import { beginStream, call, MESSAGES, open, STREAM_END, setUp } from './support'

const SYSTEM = 'Answer questions about orders politely. '.repeat(600)

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc')

test("a Python client's request gets markers, and its numbers keep their spelling", async () => {
  const { send, received } = await setUp()
  const tools = '[{"name": "rate", "input_schema": {"minimum": 0.0, "maximum": 1.0, "minItems": 1, "step": 1e-05}}]'
  const body = call({ system: SYSTEM, tools: 'TOOLS' }).replace('"TOOLS"', tools)
  for (const _ of [1, 2]) await send(MESSAGES, { body })
  const sent = String(received.at(-1).body)
  expect(sent).toContain('cache_control')
  expect(sent.replaceAll(' ', '')).toContain('{"minimum":0.0,"maximum":1.0,"minItems":1,"step":1e-05}')
})

test.for(['optimize', 'observe'])(
  'in %s mode, a crowd of streams keeps no prompts, and loses nothing by it',
  async (mode) => {
    const parse = vi.spyOn(faithfulJson, 'parseFaithfully')
    const { planCall } = planner
    let lastBlock: WeakRef<object>
    const plan = vi.spyOn(planner, 'planCall').mockImplementation((input) => {
      lastBlock = new WeakRef(input.prompt.blocks[0])
      return planCall(input)
    })
    const responses = []
    const answer = (response) => responses.push(response) && beginStream(response)
    const { proxy, readEvents } = await setUp({ answer, options: mode === 'observe' ? { mode } : {} })
    const body = call({ model: 'claude-sonnet-5-5', system: SYSTEM, stream: true })
    const reading = []
    for (let count = 0; count < 40; count++) reading.push(text(await open(proxy.url, MESSAGES, { body })))
    const [first, last] = [0, 39].map((at) => new WeakRef(parse.mock.results[at].value.messages[0]))
    parse.mockRestore()
    plan.mockRestore()
    await vi.waitFor(
      () => {
        collectGarbage()
        // A failed assertion on the object itself would keep it alive.
        expect(last.deref() === undefined && lastBlock.deref() === undefined).toBe(true)
      },
      { timeout: 20_000 },
    )
    // The first has had no event since the crowd formed.
    expect(first.deref()).toBeDefined()

    for (const response of responses) response.end(STREAM_END)
    await Promise.all(reading)
    const events = await readEvents()
    expect(events).toHaveLength(40)
    const listHashes = ({ blocks, trace, thoughts }) => [blocks.map(({ hash }) => hash), trace.thread, thoughts]
    expect(events[0].blocks).toHaveLength(2)
    for (const event of events) {
      expect(event.partial).toBeUndefined()
      expect(listHashes(event)).toEqual(listHashes(events[0]))
    }
  },
)

test('streams keep their prompts where changes are to be shown', () => {
  const streams = new OpenStreams({ keepsPrompts: true })
  const crowd = Array.from({ length: 40 }, () => ({ ended: vi.fn() }))
  for (const stream of crowd) streams.add(stream)
  expect(crowd.some((stream) => streams.claimRelease(stream))).toBe(false)
  for (const stream of crowd) streams.delete(stream)
})

test('only streams that hold their prompts count towards the limit on open streams', () => {
  const streams = new OpenStreams()
  const ended = []
  const add = (id) => {
    const stream = { ended: () => ended.push(id) && streams.delete(stream) }
    streams.add(stream)
    return stream
  }
  for (let id = 0; id < 3000; id++) streams.claimRelease(add(id))
  expect(ended).toEqual([])
  for (let id = 3000; id < 5000; id++) add(id)
  expect(ended).toEqual([...Array(32).keys()])
  streams.endAll()
})
