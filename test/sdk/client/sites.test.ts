import { Garner } from 'garner-llm'
import { expect, test } from 'vitest'
import { clinic, paragraphs, prose, question, request } from '../../learning/findings/support'
import { times, user } from '../../tools/simulator/support'
import { markersIn, setUp, toClaude } from './support'

const OPUS = 'claude-opus-5-5'
const template = (seed) => (call) =>
  request(OPUS, { messages: [user(`${paragraphs(12, seed)}\n\n${prose(500, call)}`)] })
const isCut = ({ spans }) => spans.some(({ cut }) => cut)

test.each([
  [[], /sites must be an object/],
  [new Map(), /sites must be an object/],
  [{ extract: {} }, /key of sites\["extract"\] must be a tag/],
  [{ '=x': {} }, /must be a tag/],
  [{ 'a=b': true }, /sites\["a=b"\] must be call options/],
  [{ 'a=b': { singleTurn: 'yes' } }, /in sites\["a=b"\], singleTurn must be true or false/],
  [{ 'a=b': { singleturn: true } }, /singleturn is not one of the call options/],
])('sites: %j is refused', (sites, message) => {
  expect(() => new Garner({ enabled: false, sites } as never)).toThrow(message)
})

test("an id beats a tag, a later tag an earlier one, and `with` and the call's own options beat them all", async () => {
  const tags = { team: 'a', job: 'b' }
  const first = await setUp()
  await first.g.call(toClaude(), first.vendor, { tags })
  await first.g.flush()
  const by = (name) => ({ tags: { by: name } })
  async function findWinner(sites, view = {}, own = {}) {
    const { g, vendor, events } = await setUp({ sites })
    await g.with({ tags }).with(view).call(toClaude(), vendor, own)
    await g.flush()
    return events[0].tags.by
  }
  const byTag = { 'team=a': by('team'), 'job=b, team=a': by('both'), 'job=c': by('other') }
  const all = { [`site ${first.events[0].trace.site}`]: by('id'), ...byTag }
  expect(await findWinner({ 'job=c': by('other'), 'team=a, job=c': by('other') })).toBeUndefined()
  expect(await findWinner(byTag)).toBe('both')
  expect(await findWinner(all)).toBe('id')
  expect(await findWinner(all, by('with'))).toBe('with')
  expect(await findWinner(all, by('with'), by('own'))).toBe('own')
})

test('defaults lie under sites and under the call, and their tags can name a site', async () => {
  const defaults = { tags: { team: 'a', by: 'defaults' }, memoize: true }
  const sites = { 'team=a, job=b': { tags: { by: 'site' }, memoize: false } }
  const { g, vendor, events } = await setUp({ defaults, sites })
  const hits: boolean[] = []
  for (const tags of [{}, { by: 'own' }, { job: 'b' }]) hits.push((await g.call(toClaude(), vendor, { tags })).memoized)
  await g.flush()
  expect(hits).toEqual([false, true, false])
  expect(events.map(({ tags }) => `${tags.team} ${tags.by}`).sort()).toEqual(['a defaults', 'a own', 'a site'])
})

test("an id applies to a new process's first call, through call, fetch, explain and memo.invalidate", async () => {
  const first = await setUp()
  await first.g.call(toClaude(), first.vendor)
  await first.g.flush()
  const { g, vendor, client, events } = await setUp({
    sites: {
      [first.events[0].trace.site]: { memoize: true, scope: 'tenant', tags: { job: 'grade' } },
      'job=grade': { callerMarkers: 'replace' },
    },
  })
  const isMemoized = async (params) => (await g.call(params, vendor)).memoized
  const other = toClaude({ system: prose(3000, 'other') })
  expect([await isMemoized(toClaude()), await isMemoized(toClaude())]).toEqual([false, true])
  expect([await isMemoized(other), await isMemoized(other)]).toEqual([false, false])
  await g.memo.invalidate(toClaude())
  expect(await isMemoized(toClaude())).toBe(false)

  const marked = toClaude({ cache_control: { type: 'ephemeral' } })
  expect(g.explain(marked).request).not.toHaveProperty('cache_control')
  expect(markersIn(g.explain(marked).request)).toBeGreaterThan(0)

  const headers = { 'content-type': 'application/json', 'x-api-key': 'none' }
  const body = JSON.stringify(toClaude({ max_tokens: 77 }))
  await (await g.fetch(`${client.baseURL}/v1/messages`, { method: 'POST', headers, body })).text()
  await g.flush()
  expect(events.at(-1).tags).toEqual({ job: 'grade' })
})

async function sendTemplates(options, makers) {
  const world = clinic(options)
  for (const make of makers) await world.repeat(8, make)
  await world.g.flush()
  return { ...world, ids: world.events.map(({ trace }) => trace.site) }
}

test('with no system prompt, an id covers its own template before and after the cut, and no other', async () => {
  const [mine, other] = [template('mine'), template('other')]
  const [{ site: id }] = (await (await sendTemplates({}, [mine])).examine()).findings
  const { g, events } = await sendTemplates({ sites: { [id]: { singleTurn: true } } }, [mine, other])
  expect(events.map(({ trace }) => trace.rewritable)).toEqual(times(16, (at) => at < 8))
  expect(events[7].trace.site).toBe(id)
  expect([mine, other].map((make) => isCut(g.explain(make(99))))).toEqual([true, false])
})

test('the id of a shape gives every option but singleTurn, and says so', async () => {
  const [shape] = (await sendTemplates({}, [template('mine')])).ids
  const { g, vendor, events, warnings } = await setUp({ sites: { [shape]: { singleTurn: true, stagger: true } } })
  await g.call(template('other')(0), vendor)
  await g.flush()
  expect(events[0].trace).toMatchObject({ rewritable: false, stagger: true })
  expect(warnings).toEqual([expect.stringContaining('singleTurn is ignored')])
})

test('a site keeps its id when its system blocks are moved', async () => {
  const make = (call) =>
    request(OPUS, { system: [`Ticket ${call}.`, paragraphs(12, 'rules')], messages: [question(call)] })
  const world = clinic({ rewrite: 'always' })
  await world.repeat(60, make)
  await world.g.flush()
  expect(world.events.at(-1).trace.system.moved).toBe(true)
  expect(new Set(world.events.map(({ trace }) => trace.site)).size).toBe(1)
})
