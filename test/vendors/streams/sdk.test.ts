import { describe, expect, test } from 'vitest'
import { markersIn, toClaude, toGpt } from '../../sdk/client/support'
import { MINUTE, user, words } from '../../tools/simulator/support'
import { ANSWER, collect, garner, VENDORS, withSimulator } from './support'

describe.each(VENDORS)('$name', ({ api, plain, streamed }) => {
  /** Makes a call through Garner, uses its result, and checks that the vendor's bill was recorded once. */
  async function billedOnce(params, call, use = (response) => response) {
    const { g, clients, calls, recorded, warnings } = await withSimulator()
    let given: unknown
    const { response } = await g.call(params, (sent) => {
      given = call(api(clients), sent)
      return given
    })
    expect(response).toBe(await given)
    const result = await use(response)
    await recorded()
    await g.close()
    expect(markersIn(calls[0].request)).toBeGreaterThan(0)
    expect((await recorded()).map(({ usage }) => usage)).toEqual([calls[0].bill.usage])
    expect(warnings).toEqual([])
    return result
  }

  /** The chunks of the same request, sent with no Garner to a vendor of its own. */
  async function chunksWithoutGarner() {
    const { g, clients } = await withSimulator()
    return collect(await api(clients).create(g.explain(streamed).request))
  }

  const create = (resource, params) => resource.create(params)

  test('stream: true gives the same chunks', async () => {
    const chunks = await billedOnce(streamed, create, collect)
    expect(chunks.length).toBeGreaterThan(5)
    expect(chunks).toEqual(await chunksWithoutGarner())
  })

  test('both halves of tee() get every chunk', async () => {
    const halves = await billedOnce(streamed, create, (stream) => Promise.all(stream.tee().map(collect)))
    const chunks = await chunksWithoutGarner()
    expect(halves).toEqual([chunks, chunks])
  })

  test('toReadableStream() carries every chunk', async () => {
    const text = await billedOnce(streamed, create, (stream) => new Response(stream.toReadableStream()).text())
    const lines = text.trim().split('\n')
    expect(lines.map((line) => JSON.parse(line))).toEqual(await chunksWithoutGarner())
  })

  test('a stream keeps its keys, and refuses a second reading in the SDK’s own words', async () => {
    const { clients } = await withSimulator()
    const bare = await api(clients).create(streamed)
    await collect(bare)
    await billedOnce(streamed, create, async (stream) => {
      expect(Object.keys(stream)).toEqual(Object.keys(bare))
      await collect(stream)
      await expect(collect(stream)).rejects.toThrow('consumed stream')
    })
  })

  const helper = (resource, params) => resource.stream(params)

  test('the stream() helper gives its final message', async () => {
    const message = await billedOnce(streamed, helper, (stream) => stream.finalMessage())
    expect(JSON.stringify(message.content)).toContain(ANSWER)
  })

  test('the stream() helper can be iterated', async () => {
    expect((await billedOnce(streamed, helper, collect)).length).toBeGreaterThan(5)
  })

  test('withResponse() keeps its data, response and request id', async () => {
    const result = await billedOnce(plain, (resource, params) => resource.create(params).withResponse())
    expect(result).toMatchObject({ request_id: 'req_sim0', response: { status: 200 } })
    expect(JSON.stringify(result.data)).toContain(ANSWER)
  })

  test('withResponse() on a stream', async () => {
    const call = (resource, params) => resource.create(params).withResponse()
    expect(await billedOnce(streamed, call, ({ data }) => collect(data))).toEqual(await chunksWithoutGarner())
  })

  const asResponse = (resource, params) => resource.create(params).asResponse()

  test('asResponse() leaves the body to the caller, who need not read it', async () => {
    expect(await billedOnce(plain, asResponse, (response) => response.text())).toContain(ANSWER)
    expect((await billedOnce(plain, asResponse)).bodyUsed).toBe(false)
  })

  test('asResponse() on a stream leaves its bytes alone, and records the usage as unknown', async () => {
    const { g, clients, recorded } = await withSimulator()
    const { response } = await g.call(streamed, (sent) => asResponse(api(clients), sent))
    expect(await response.text()).toContain('An answer that')
    expect(await recorded()).toMatchObject([{ usage: null }])
  })
})

test.each([undefined, null, 0, 'text', ['a'], { usage: 'none' }, Object.freeze({})])(
  'the plain value %j comes back as it is, with unknown usage',
  async (value) => {
    const { g, recorded, warnings } = garner()
    expect((await g.call(toClaude(), () => value)).response).toBe(value)
    expect(await recorded()).toMatchObject([{ usage: null }])
    expect(warnings).toEqual([])
  },
)

test.each([new RangeError('No.'), 'a string', undefined])('a synchronous throw of %s passes through', async (error) => {
  const { g, recorded } = garner()
  const call = g.call(toClaude(), () => {
    throw error
  })
  await expect(call).rejects.toBe(error)
  expect(await recorded()).toMatchObject([{ failed: true, usage: null }])
})

test('streams without usage still teach a cut, and include_usage stays off', async () => {
  const { g, clients, calls, clock, recorded } = await withSimulator()
  for (let index = 0; index < 12; index++) {
    const messages = [user(`${words(2400)}\n\n${words(500, `${index}`)}`)]
    const { response } = await g.call(toGpt({ messages, stream: true }), (sent) =>
      clients.openai.chat.completions.create(sent),
    )
    await collect(response)
    clock.now += MINUTE
    await g.flush()
  }
  expect(calls.filter(({ request }) => 'stream_options' in request)).toEqual([])
  expect(calls.at(-1).bill.usage.cache_read_tokens).toBeGreaterThanOrEqual(2400)
  expect((await recorded()).map(({ usage }) => usage)).toEqual(calls.map(() => null))
  expect((await g.manifest.get('openai', 'gpt-6-sol')).data.policy.cuts).toHaveLength(1)
})

test('a field that was refused under a stream() helper is left out of the next call', async () => {
  const { g, clients } = await withSimulator({ rejectField: 'cache_control' })
  const ask = async () =>
    (await g.call(toClaude(), (sent) => clients.anthropic.messages.stream(sent))).response.finalText()
  await expect(ask()).rejects.toMatchObject({ status: 400 })
  await g.flush()
  expect(await ask()).toBe(ANSWER)
})
