import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { createClassifier, estimateBenefit } from '../../../src/learning/planner/classes'
import { indexManifest } from '../../../src/learning/planner/manifest-index'
import { claude, MINUTE, times, user } from '../../tools/simulator/support'
import { createPlanner, filler, listMarkers } from '../planner/support'
import { runOptimizer } from './support'

const PAGE = readFileSync(new URL('../../../docs/method.md', import.meta.url), 'utf8')
const expectRow = (...cells) => expect(PAGE).toContain(`| ${cells.join(' | ')} |`)
const formatCount = (count) => Math.round(count).toLocaleString('en-US')

const buildTicket = (number) =>
  claude({
    system: `${filler(2000, 'Handbook').slice(0, -2)}\n\n${filler(20, `Time ${number}`)}`,
    messages: [user(filler(500, `Ticket ${number}`))],
  })

function listBenefits({ plan }, manifest = undefined) {
  const classify = createClassifier(plan.candidates, plan)
  return plan.candidates.map((_, at) => {
    const { short, long } = estimateBenefit(classify(at), indexManifest(manifest).adjustments)
    return [`\`${classify(at).keys[0]}\``, short.toFixed(2), long.toFixed(2)]
  })
}

test('the example in docs/method.md is what the planner and the optimizer do', () => {
  const { send, events, state } = createPlanner()
  const calls = times(12, (at) => send(buildTicket(at + 1), MINUTE))
  const { manifest, outcome } = runOptimizer(events, state.now)
  state.manifest = manifest
  calls.push(send(buildTicket(13), MINUTE))

  const [handbook, clock, ticket] = calls[0].plan.spans
  expectRow('The handbook', formatCount(handbook.tokens))
  expectRow('The clock', formatCount(clock.tokens))
  expectRow('The ticket', formatCount(ticket.tokens))
  const priors = listBenefits(calls[0])
  expectRow('The clock', ...priors[0])
  expectRow('The ticket', ...priors[1])
  const learned = listBenefits(calls[12], manifest)
  for (const [at, name] of ['The handbook', 'The clock', 'The ticket'].entries()) expectRow(name, ...learned[at])

  expect(listMarkers(calls[0].plan)).toEqual(['2020 short fork', '2520 short write'])
  expect(calls.findIndex(({ plan }) => plan.cuts.length > 0)).toBe(2)
  for (const [at, { plan, usage }] of calls.entries()) {
    const label = at < 2 ? '1 and 2' : at < 3 ? '3' : at < 12 ? '4 to 12' : '13'
    const { input_tokens: plain, cache_read_tokens: read, cache_write_tokens: written } = usage
    const markers = plan.markers.map(({ span }) => formatCount(span.tokens)).join('; ')
    expectRow(label, markers, ...[plain, written, read, plain + 1.25 * written + 0.1 * read].map(formatCount))
    expect(usage.cache_write_long_tokens).toBe(0)
  }

  const { usual, current, candidate } = outcome.simulated
  expectRow(...[usual, current, candidate].map((share) => share.toFixed(2)))
  expect(outcome.decision).toBe('adopted')
  expect(manifest.policy).toMatchObject({ token_scale: 0.95, cuts: [handbook.prefix] })
  expect(manifest.policy.adjustments['first new'][0]).toBe(-0.52)
})
