// A slice of `npm run bench:faults`.

import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { APPS, type Fault } from '../../../bench/faults/apps'
import { TARGETS, Trial } from '../../../bench/faults/measure'

const CALLS = 48
const trials: Record<string, Trial> = {}

beforeAll(() => {
  const home = process.cwd()
  const project = mkdtempSync(join(tmpdir(), 'garner-faults-'))
  process.chdir(project)
  for (const app of APPS) trials[app.name] = new Trial(app, CALLS)
  return () => {
    process.chdir(home)
    rmSync(project, { recursive: true })
  }
})

test.each(APPS.map(({ name }) => name))('a healthy %s gets no warning and no alert', async (name) => {
  expect(await trials[name].run([])).toMatchObject({ warnings: [], alerts: 0 })
})

test.each<[string, Fault[], string?]>([
  ['support-desk', ['prefix'], 'right'],
  ['coding-agent', ['changed-tool'], 'right'],
  ['coding-agent', ['shuffled-tools']],
  ['document-qa', ['prefix', 'bursts'], 'right'],
  ['classifier', ['too-short']],
  ['research-agent', ['setting']],
  ['tutor', ['vendor']],
  ['tutor', ['trimmed']],
  ['tutor', ['prefix', 'trimmed'], 'right'],
  ['support-desk', ['prefix', 'pauses'], 'right'],
  ['support-desk', ['trimmed', 'vendor']],
  ['support-desk', ['changed-tool', 'shuffled-tools'], 'right'],
  ['coding-agent', ['trimmed']],
  ['coding-agent', ['setting', 'changed-tool'], 'right'],
  ['classifier', ['prefix'], 'right'],
  ['research-agent', ['bursts']],
])('in the %s, %j gets its cause, its price and its line', async (name, faults, line) => {
  const result = await trials[name].inject(faults)
  expect(result).toMatchObject({ isLoss: true, line })
  expect(result.share).toBeGreaterThanOrEqual(TARGETS.share)
  expect(Math.abs(result.priceError)).toBeLessThanOrEqual(TARGETS.priceError)
})
