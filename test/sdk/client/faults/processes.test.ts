import { readdirSync } from 'node:fs'
import { expect, test } from 'vitest'
import { times } from '../../../tools/simulator/support'
import { KEY, startMock } from '../../sync/remote/support'
import { query } from '../../sync/sandbox'
import { ANSWER } from './answer'
import { useApplication } from './application'

const { box, launch, countedIn } = useApplication()

test('an application that makes no call writes nothing', async () => {
  await (await launch()).end()
  expect(readdirSync(box.folder)).toEqual([])
})

test('eight processes call into one new file at once, half of them with no flush: every call is counted', async () => {
  const apps = await Promise.all(times(8, () => launch({ bufferPath: box.path })))
  await Promise.all(
    apps.map(async (app, index) => {
      await app.ask('calls', 100)
      if (index % 2) await app.ask('flush')
      await app.end()
    }),
  )
  expect([apps.flatMap(({ warnings }) => warnings), await countedIn(box.path)]).toEqual([[], 800])
})

test.each([
  ['process.exit', ['exit', 3], 3],
  ['an error of its own', ['crash'], 1],
])('a process that ends by %s keeps its exit code, and has stored its events', async (_, ending, status) => {
  const app = await launch({ bufferPath: box.path })
  app.tell('calls', 20)
  app.tell(...ending)
  expect([(await app.ended).status, await countedIn(box.path)]).toEqual([status, 20])
})

// Time is counted in the application's own pauses, so that a machine which stalls it changes nothing.
test('SIGKILL loses at most the last 250 ms of events, and leaves the file sound', async () => {
  const gapMs = 5
  const app = await launch({ bufferPath: box.path })
  let made = await app.ask('steady', gapMs)
  while (made < 200) made = await app.hear()
  app.child.kill('SIGKILL')
  for await (const line of app.lines) made = JSON.parse(line).value
  expect(query(box.path, 'PRAGMA integrity_check')).toBe('ok')
  const counted = await countedIn(box.path)
  expect(counted).toBeGreaterThanOrEqual(made - 250 / gapMs)
  expect(counted).toBeLessThanOrEqual(made + 1)
})

test.each(['SIGTERM', 'SIGINT'])('Garner listens for no signal or error, so %s ends the process', async (signal) => {
  const [idle, app] = await Promise.all([launch({ enabled: false }), launch({ bufferPath: box.path })])
  await app.ask('calls', 1)
  await app.ask('flush')
  await app.ask('calls', 1)
  const own = await idle.ask('listeners')
  expect((await app.ask('listeners')).filter((name) => name !== 'exit' && !own.includes(name))).toEqual([])
  app.child.kill(signal)
  expect((await app.ended).status).toBe(signal)
})

const SLACK_BYTES = 2 * 2 ** 20

test.each(['embedded', 'remote'])('a hundred closed instances leak nothing (%s)', async (mode) => {
  const server = mode === 'remote' && { baseUrl: (await startMock()).url, apiKey: KEY }
  const app = await launch({ bufferPath: box.path, ...server })
  const { bytes, ...counts } = await app.ask('leaks', 'close')
  expect([Object.entries(counts).filter(([, growth]) => growth > 0), app.warnings]).toEqual([[], []])
  expect(bytes).toBeLessThan(SLACK_BYTES)
  await app.end()
})

test('a hundred instances that are never closed are collected, with their files', async () => {
  const app = await launch({ bufferPath: box.path })
  const { bytes, listeners, descriptors } = await app.ask('leaks', 'flush')
  expect([listeners, Math.max(0, descriptors), app.warnings]).toEqual([0, 0, []])
  expect(bytes).toBeLessThan(SLACK_BYTES)
  await app.end()
})

test("an answer can be read late: some Node versions cancel its body when Garner's clone is collected", async () => {
  const app = await launch({ bufferPath: box.path })
  const { kept, answers } = await app.ask('lateReading')
  expect(answers).toEqual([ANSWER, ANSWER])
  expect(new Set(kept)).toEqual(new Set([true]))
})
