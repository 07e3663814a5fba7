import { dirname } from 'node:path'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { splitRows } from '../../../src/tools/replay/rows'
import { readTime } from '../../../src/tools/replay/time'
import { freshFile, garner } from '../../server/support'
import { ask, jsonLines, replay, rows, START_MS } from './support'

// The pauses straddle the cache's TTL, so a misread time or order changes the bill.
const log = [0, 100, 500, 600].map((seconds, index) => ({
  timestamp: START_MS + seconds * 1000,
  request: ask(`¿Zone ${index} "}]\\ 🚚?`),
}))
const text = jsonLines(log)
const timed = (spell) => log.map((row) => ({ ...row, timestamp: spell(row.timestamp) }))

test.for([
  ['a BOM, CRLF and blank lines', `\ufeff\r\n${text.replaceAll('\n', '\r\n \r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['big-endian UTF-16 with no BOM', Buffer.from(text, 'utf16le').swap16()],
  ['gzipped UTF-16 under any name', gzipSync(Buffer.from(`\ufeff${text}`, 'utf16le'))],
  ['an array on one line', JSON.stringify(log)],
  ['an indented array', JSON.stringify(log, null, 2)],
  ['indented objects', log.map((row) => JSON.stringify(row, null, 2)).join('\n')],
  ['ISO times', timed((ms) => new Date(ms))],
  ['seconds', timed((ms) => ms / 1000)],
  ['rows out of order', [2, 0, 3, 1].map((index) => log[index])],
  ['requests as text', log.map((row) => ({ ...row, request: JSON.stringify(row.request) }))],
])('a log with %s gives the same figures', async ([, variant]) => {
  const plain = await replay(text)
  expect(plain).toMatchObject({ code: 0, data: { calls: 4, first_call_at: '2026-12-07T09:00:00.000Z' } })
  expect(await replay(variant)).toEqual(plain)
})

test('rows come out whole wherever the chunks of a file end', async () => {
  const layouts = [
    jsonLines,
    (values) => JSON.stringify(values),
    (values) => JSON.stringify(values, null, 1).replaceAll('\n', '\r\n'),
  ]
  const values = fc.array(fc.record({ a: fc.jsonValue(), b: fc.constantFrom('\\', '"}', '\\"[') }))
  const property = fc.asyncProperty(values, fc.constantFrom(...layouts), fc.nat(8), async (given, layout, size) => {
    async function* chunks() {
      const whole = layout(given)
      for (let at = 0; at < whole.length; at += size + 1) yield whole.slice(at, at + size + 1)
    }
    const found = []
    for await (const row of splitRows(chunks())) found.push(JSON.parse(row.text))
    expect(JSON.stringify(found)).toBe(JSON.stringify(given))
  })
  await fc.assert(property, { seed: 1, numRuns: 200 })
})

test.for([
  '2026-12-07 09:00:00',
  '2026-12-07T10:30+01:30',
  '2026-12-07 04:00:00,000-05',
  '2026-12-07T09:00:00.000000+0000',
  String(START_MS / 1000),
  START_MS * 1e3,
  START_MS * 1e6,
])('%s is a time', (timestamp) => {
  expect(readTime(timestamp, undefined).atMs).toBe(START_MS)
})

test.for(['07/12/2026', '2026-02-30T09:00Z', '2026-12-07T25:00Z', '', -5, true, [1], 1e30])(
  '%j is no time',
  (timestamp) => {
    expect(() => readTime(timestamp, undefined)).toThrow('timestamp')
  },
)

test('small timestamps are seconds, with a warning, unless their unit is given', async () => {
  const offsets = timed((ms) => ms - START_MS)
  expect((await replay(offsets)).diagnostics).toContainEqual(expect.objectContaining({ code: 'TIME_UNIT' }))
  const { data, diagnostics } = await replay(offsets, '--time-unit', 'ms')
  expect(Date.parse(data.last_call_at) - Date.parse(data.first_call_at)).toBe(600_000)
  expect(diagnostics).toEqual([])
})

test('a bad line is named with its cause and not quoted, and the rest are replayed', async () => {
  const [first, second] = text.split('\n')
  const bad = [
    ['{"timestamp": 1, "request": secret', 'not valid JSON'],
    ['"secret"', 'not a JSON object'],
    ['{"timestamp": 1, "secret": 1}', 'no request'],
    [JSON.stringify({ request: ask('secret') }), 'no timestamp'],
    [JSON.stringify({ timestamp: 'secret', request: ask('secret') }), 'not ISO text'],
    ['{"timestamp": 1, "request": {"model": "text-embedding-3-small", "input": "secret"}}', 'no format'],
    ['{"timestamp": 1, "request": {"contents": "secret"}}', '--model'],
  ]
  const result = await replay([first, '', ...bad.map(([line]) => line), second].join('\r\n'))
  expect(result).toMatchObject({ code: 0, data: { calls: 2, skipped: { bad_lines: bad.length } } })
  expect(result.diagnostics).toMatchObject(
    bad.map(([, cause], index) => ({
      level: 'warning',
      line: index + 3,
      message: expect.stringMatching(`line ${index + 3}: .*${cause}`),
    })),
  )
  expect(JSON.stringify(result)).not.toContain('secret')
})

test('a broken item of an array spoils no other', async () => {
  const [a, b, c] = text.split('\n')
  const { data, diagnostics } = await replay(`[\n${a},\n${b.slice(0, 200)}\n7,\n{"request": {\n${c},\n${b.slice(0, 9)}`)
  expect(data.calls).toBe(2)
  expect(diagnostics.map(({ line }) => line)).toEqual([3, 4, 5, 7])
})

test('a log with nothing to replay fails, and tells each cause once', async () => {
  const { code, ok, data, diagnostics } = await replay(Array(500).fill({ request: ask('When?') }))
  expect({ code, ok, bad: data.skipped.bad_lines }).toEqual({ code: 1, ok: false, bad: 500 })
  expect(diagnostics).toMatchObject([
    { message: expect.stringMatching(/499 more.*no timestamp/) },
    { code: 'NO_CALLS' },
  ])
  expect(await replay('')).toMatchObject({ code: 1, diagnostics: [{ message: 'The log has no calls' }] })
})

test('only the first bad lines of a log are named', async () => {
  const { diagnostics } = await replay(`${'nonsense\n'.repeat(500)}${text}`)
  expect(diagnostics.slice(9)).toMatchObject([{ line: 10 }, { message: expect.stringContaining('490 more') }])
})

test('a gzip file that is cut short gives the calls before the cut', async () => {
  const whole = gzipSync(jsonLines(rows(12)))
  const { data, diagnostics } = await replay(whole.subarray(0, whole.length - 300))
  expect(data.calls).toBeGreaterThan(0)
  expect(data.calls).toBeLessThan(12)
  expect(diagnostics).toContainEqual(expect.objectContaining({ code: 'DAMAGED_GZIP' }))
})

test('a file that cannot be read says why', async () => {
  const missing = freshFile()
  expect(await garner('replay', missing)).toMatchObject({ code: 1, stderr: expect.stringContaining('no such file') })
  expect((await garner('replay', dirname(missing))).stderr).toContain('a folder with no logs')
  expect((await replay('PK\u0003\u0004')).diagnostics[0].message).toContain('zip archive')
})
