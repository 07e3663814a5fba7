import { spawnSync } from 'node:child_process'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { bundleScript } from '../cli/bundled'
import { CLAUDE, jsonLines, replay } from '../replay/support'
import { auditFolder, claudeTurn, codexCount, codexOpening, listLosses, piAnswer } from './logs'

// In dollars a million tokens, Sonnet costs 3.75 to write, 0.30 to read and 15 for output.
const first = claudeTurn('a', 0, { written: 100_000 })
const second = claudeTurn('b', 60, { read: 100_000, written: 1000 })

test("an answer's rows count once, with its final output", async () => {
  const [ask, answer] = first
  const usage = { ...answer.message.usage, output_tokens: 1 }
  const opening = { ...answer, uuid: 'opening', message: { ...answer.message, stop_reason: null, usage } }
  for (const rows of [
    [opening, answer, answer],
    [answer, opening, opening],
  ]) {
    const { data } = await replay([ask, ...rows])
    expect(data).toMatchObject({ calls: 1, partial_calls: 0, set_aside: { duplicates: 2 } })
    expect(data.logged_usage).toMatchObject({ output_tokens: 100, cost_usd: { logged: 0.3765 } })
  }
  expect((await replay([ask, opening])).data.notes).toMatchObject([{ code: 'PARTIAL_OUTPUT', calls: 1 }])
})

test('a projects folder counts each call once, and keeps subagents apart from their parent', async () => {
  const subagent = claudeTurn(
    'sub',
    30,
    { written: 20_000, model: 'claude-haiku-4-5' },
    { isSidechain: true, agentId: 'x' },
  )
  const [, orphan] = claudeTurn('orphan', 40, { written: 2000 })
  const progress = [subagent[1], orphan].map((message) => ({ type: 'progress', parentUuid: null, data: { message } }))
  const [, synthetic] = claudeTurn('synthetic', 70, { output: 0, model: '<synthetic>' })
  const resumed = [...first, ...second, ...claudeTurn('c', 9000, { written: 102_000 })]
  const result = await auditFolder({
    'shop/0-resumed.jsonl': resumed.map((row) => ({ ...row, sessionId: 'resumed' })),
    'shop/1.jsonl': [{ type: 'file-history-snapshot' }, ...first, ...progress, ...second, synthetic],
    'shop/1/subagents/agent-x.jsonl': subagent,
    'shop/1/tool-results/out.txt': JSON.stringify({ request: { model: CLAUDE, messages: [] } }),
    'shop/2.jsonl': [{ type: 'summary', leafUuid: 'a' }],
    'shop/memory/MEMORY.md': '# Notes',
  })
  expect(result.data).toMatchObject({
    calls: 5,
    logged_usage: { cache_write_tokens: 225_000, cache_read_tokens: 100_000, output_tokens: 500 },
    set_aside: { duplicates: 3, not_generation: 1 },
  })
  expect(result.diagnostics.map(({ code }) => code)).toEqual(['SET_ASIDE', 'EXPIRED_IN_PAUSE'])
  expect(listLosses(result)).toEqual({ EXPIRED_IN_PAUSE: 0.34845 })
})

test("subagents that share their parent's file are followed by their rows' parents", async () => {
  const side = (parentUuid) => ({ isSidechain: true, parentUuid })
  const result = await replay([
    ...first,
    ...claudeTurn('x1', 10, { written: 5000 }, side(null)),
    ...claudeTurn('y1', 11, { written: 30_000 }, side(null)),
    ...claudeTurn('x2', 20, { read: 5000, written: 9000 }, side('answer-x1')),
    ...claudeTurn('y2', 21, { read: 30_000, written: 9000 }, side('answer-y1')),
    ...second,
  ])
  expect([result.data.calls, listLosses(result)]).toEqual([6, {}])
})

test('a torn line, a bad count and an unknown model are named, and the rest is counted', async () => {
  const odd = [...claudeTurn('c', 70, { written: -1 }), ...claudeTurn('d', 80, { written: 1000, model: 'house-model' })]
  const log = `${jsonLines([...first, ...odd])}{"type":"assistant","mess`
  const { data, diagnostics } = await replay(log)
  expect(data).toMatchObject({ calls: 1, skipped: { bad_lines: 2, unpriced: 1 } })
  expect(diagnostics.map(({ line }) => line)).toEqual([4, 6, 7])
  expect((await replay(log, '--model', 'claude-haiku-4-5')).data.logged_usage.cost_usd.logged).toBe(0.3765 + 0.00175)
})

test("an answer's own terms set its price", async () => {
  const [, answer] = claudeTurn('a', 0, { written: 100_000, long: 100_000, output: 0 })
  const usage = { ...answer.message.usage, inference_geo: 'us' }
  const { data } = await replay([{ ...answer, message: { ...answer.message, usage } }])
  expect(data.logged_usage.cost_usd.logged).toBe(0.66)
})

const ONE = [10_000, 0, 100]
const TWO = [22_000, 9984, 300]

test.for([true, false])("Codex's running totals give each call once (its own counts: %s)", async (hasLast) => {
  const one = codexCount(10, ONE, hasLast ? ONE : undefined)
  const two = codexCount(20, TWO, hasLast ? [12_000, 9984, 200] : undefined)
  const { data } = await replay([...codexOpening({ id: 'a' }), codexCount(1, null), one, one, two, two])
  expect(data).toMatchObject({ calls: 2, cost_usd: { long_ttl: null, fixed_pings: null } })
  expect(data.logged_usage).toMatchObject({
    input_tokens: 12_016,
    cache_read_tokens: 9984,
    output_tokens: 300,
    cost_usd: { logged: 0.019268 },
  })
})

test("a fork's copy of a Codex session is not counted, and an unrelated session with equal counts is", async () => {
  const history = (seconds) => [codexCount(seconds, ONE, ONE), codexCount(seconds + 1, TWO, [12_000, 9984, 200])]
  const own = codexCount(9000, [35_000, 9984, 400], [13_000, 0, 100])
  const result = await auditFolder({
    '1.jsonl': [...codexOpening({ id: 'a' }), ...history(10)],
    '2.jsonl': [...codexOpening({ id: 'b', forked_from_id: 'a' }), ...history(8990), own],
    '3.jsonl': [...codexOpening({ id: 'c', forked_from_id: 'b' }), ...history(9990), own],
    '4.jsonl': [...codexOpening({ id: 'd' }), codexCount(10, ONE, ONE)],
  })
  expect([result.data.calls, listLosses(result)]).toEqual([4, { EXPIRED_IN_PAUSE: 0.0135 }])
})

const piSession = [
  { type: 'session', cwd: '/shop' },
  piAnswer(0, { cacheWrite: 100_000, output: 100 }),
  piAnswer(10, { input: 0, output: 0 }),
  { type: 'compaction' },
  piAnswer(20, { cacheRead: 2000, cacheWrite: 10_000, output: 100 }),
]

test("pi's forks count once, and its failed calls not at all", async () => {
  const result = await auditFolder({ 'a.jsonl': piSession, 'fork.jsonl': piSession })
  expect(result.data).toMatchObject({ calls: 2, logged_usage: { cost_usd: { logged: 0.4161 } } })
  expect(listLosses(result)).toEqual({ COMPACTED_HISTORY: 0.0345 })
})

const CLI = await bundleScript('src/tools/cli/main.ts')
const padding = Array(3000).fill({ type: 'custom', text: 'x'.repeat(500) })

test.for([
  ['short and gzipped', gzipSync(jsonLines(piSession))],
  ['in many chunks', jsonLines([piSession[0], ...padding, ...piSession.slice(1)])],
])('a transcript on standard input is read whole: %s', ([, input]) => {
  const args = [CLI, 'replay', '-', '--json']
  const { stdout } = spawnSync(process.execPath, args, { input, encoding: 'utf8', timeout: 120_000 })
  expect(JSON.parse(stdout).data.calls).toBe(2)
})
