import { hash } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { expectTransparent } from './check'
import { programs } from './program'
import { SETTINGS } from './settings'
import { WAYS } from './ways'

const { GARNER_TEST_SEED = '1', GARNER_TEST_RUNS, GARNER_TEST_SHRINK } = process.env
const ways = Object.keys(WAYS)
/** Programs for each setting. They take the ways in by turns. */
const RUNS = Number(GARNER_TEST_RUNS ?? 1)
/** Until Garner has done what a setting is for, passing proves nothing, so up to this many more programs are run. */
const EXTRA_RUNS = 30
/** Shrinking runs a failing program hundreds of times, so it is done only on request. */
const timeout = GARNER_TEST_SHRINK ? 0 : (RUNS + EXTRA_RUNS) * 20_000

const deriveSeed = (...parts) => hash('sha256', parts.join(), 'buffer').readInt32BE()

test.for(SETTINGS)('a program sees the same with Garner as without: $name', { timeout }, async (setting) => {
  const totals = {}
  const listMissing = () => setting.shows.filter((name) => !totals[name])
  async function check(program, way) {
    const evidence = await expectTransparent(program, setting, way)
    for (const [name, count] of Object.entries({ programs: 1, ...evidence })) totals[name] = (totals[name] ?? 0) + count
  }

  for (let run = 0; run < RUNS + (listMissing().length > 0 ? EXTRA_RUNS : 0); run++) {
    const way = ways[(run + SETTINGS.indexOf(setting)) % ways.length]
    await fc.assert(fc.asyncProperty(programs(setting), fc.constant(way), check), {
      seed: deriveSeed(GARNER_TEST_SEED, setting.name, run),
      numRuns: 1,
      unbiased: true,
      endOnFailure: !GARNER_TEST_SHRINK,
    })
  }
  if (GARNER_TEST_RUNS) console.log(setting.name, JSON.stringify(totals))
  expect(listMissing(), 'what never happened').toEqual([])
})
