import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { text } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { expect, onTestFinished, test, vi } from 'vitest'
import { runProgram } from '../../../src/tools/cli/program'
import { freshFile } from '../../server/support'
import { bundleScript } from '../cli/bundled'
import { jsonLines, replay, rows, saved } from './support'

const CLI = await bundleScript('src/tools/cli/main.ts')
const SAMPLE_LOG = await bundleScript('examples/support/sample-log.ts')

/** Replays standard input, with an empty folder for its home and its temporary files. */
function launch(input, variables = () => ({})) {
  const folder = dirname(freshFile())
  const env = { ...process.env, HOME: folder, TMPDIR: folder, ...variables(folder) }
  const child = spawn(process.execPath, [CLI, 'replay', '-', '--json'], { env })
  onTestFinished(() => void child.kill('SIGKILL'))
  child.stdin.end(input)
  return { child, files: () => readdirSync(folder) }
}

test("it reads standard input, ignores Garner's variables, and leaves no file", async () => {
  const { child, files } = launch(gzipSync(jsonLines(rows(5))), (folder) => ({
    GARNER_BASE_URL: 'not a url',
    GARNER_API_KEY: 'key',
    GARNER_BUFFER_PATH: join(folder, 'mine.db'),
    GARNER_DISABLED: '1',
  }))
  const [stdout, [code]] = await Promise.all([text(child.stdout), once(child, 'close')])
  expect({ code, ...JSON.parse(stdout) }).toEqual(await replay(rows(5)))
  expect(files()).toEqual([])
})

test('Ctrl-C leaves no file', async () => {
  const { child, files } = launch(jsonLines(rows(1000, undefined, 600_000)))
  await vi.waitFor(() => expect(files()).toEqual([expect.stringContaining('garner-replay-')]), { timeout: 50_000 })
  child.kill('SIGINT')
  expect(await once(child, 'close')).toEqual([null, 'SIGINT'])
  expect(files()).toEqual([])
})

test('progress goes to standard error only', async () => {
  const [stdout, stderr] = [vi.fn(), vi.fn()]
  await runProgram(['replay', saved(rows(100, undefined, 10)), '--json'], { stdout, stderr, isTerminal: true })
  expect(stderr).toHaveBeenCalledWith(expect.stringContaining('Replayed 100 of 100'))
  expect(JSON.parse(stdout.mock.calls.join('')).data.calls).toBe(100)
})

test('the sample log shows a saving and a finding', async () => {
  const { data, diagnostics } = await replay(execFileSync(process.execPath, [SAMPLE_LOG, '8']))
  expect(data.calls).toBe(40)
  expect(data.cost_usd.garner).toBeLessThan(data.cost_usd.usual_rule)
  expect(diagnostics).toContainEqual(expect.objectContaining({ code: 'CHANGING_PREFIX' }))
})
