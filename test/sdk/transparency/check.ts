import { expect } from 'vitest'
import { run } from './run'
import { WAYS, withoutGarner } from './ways'

/** Runs a program with Garner and without, and requires that it sees the same. Gives the counts of what Garner did. */
export async function expectTransparent(program, setting, way) {
  const expected = await run(program, setting, withoutGarner)
  const { seen, callsMade, callsCounted, evidence } = await run(program, setting, WAYS[way])
  for (const [at, step] of seen.entries()) expect(step, `step ${at}, ${step.step.type}`).toEqual(expected.seen[at])
  expect(callsCounted, 'the calls in the reports').toBe(callsMade)
  for (const name of setting.never) expect(evidence[name], name).toBe(0)
  return evidence
}
