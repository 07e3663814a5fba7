/** Random programs, as plain data. A failure prints one, and it can be pasted into a test. */

import fc from 'fast-check'

const oneOf = fc.constantFrom
const record = (fields) => fc.record(fields, { noNullPrototype: true })
const between = (min, max) => fc.integer({ min, max })

/** A place in the application that calls a model. Its habits hold for the whole program. */
const site = (favoured, followUps, ...moreApis) =>
  record({
    api: oneOf('messages', 'responses', 'messages', 'responses', 'stored responses', ...moreApis),
    prompt: oneOf('customer last', 'customer first', 'template', 'clock last', 'steady', ...Array(4).fill(favoured)),
    followUps: fc.constant(followUps),
    thinking: oneOf('on', 'on', 'on', 'on', 'drops mismatches', 'off'),
    tools: oneOf('none', 'none', 'steady', 'shuffled'),
    hasMarker: fc.boolean(),
    hasTag: fc.boolean(),
  })

/** Numbers that choose from a list wrap around it, so every step suits every program. `back` counts from the newest. */
const back = fc.oneof(between(0, 2), between(0, 60))
const caller = { worker: between(0, 2), delivery: oneOf('plain', 'plain', 'stream', 'helper') }
const mostlyPlain = oneOf('plain', 'plain', 'plain', 'plain', 'plain', 'stream', 'helper')
const opening = { ...caller, site: oneOf(0, 0, 1, 2) }
const burst = { ...opening, count: between(1, 5) }

const step = (type, fields = {}) => record({ type: fc.constant(type), ...fields })
const weighted = (weight, arbitrary) => ({ weight, arbitrary })

/** Enough conversations that look alike, over enough time, for Garner to learn that a cut would pay. */
const traffic = (site) =>
  step('traffic', {
    ...caller,
    site,
    count: oneOf(4, 4, 8, 8, 40),
    gapSeconds: oneOf(2, 20, 20, 250),
    followUpEvery: oneOf(0, 0, 1, 3),
  })

/** Enough follow-ups to prove that a site discards thoughts. */
const proof = traffic(oneOf(1)).map((calls) => ({ ...calls, count: 14, followUpEvery: 1 }))

const singleTurns = traffic(oneOf(2)).map((calls) => ({ ...calls, count: 5 }))

const CALL_STEPS = [
  weighted(1, traffic(opening.site)),
  weighted(2, step('open', opening)),
  // Going on from an answer that already has a follow-up makes a branch.
  weighted(5, step('follow up', { ...caller, back })),
  weighted(2, step('side call', { ...caller, back, isSameTag: fc.boolean() })),
  weighted(2, step('edit history', { ...caller, back, edit: oneOf('first turn', 'instructions') })),
  weighted(2, step('count tokens', { ...caller, back })),
  weighted(
    3,
    step('repeat', { ...caller, delivery: mostlyPlain, back, count: between(1, 5), isOtherTenant: fc.boolean() }),
  ),
  weighted(2, step('parallel', burst)),
  weighted(1, step('parallel follow-ups', { ...caller, back, count: between(2, 4) })),
  weighted(1, step('abort', burst)),
  weighted(1, step('stop reading', { ...opening, delivery: oneOf('stream', 'helper') })),
  weighted(1, step('reuse arguments', opening)),
  weighted(1, step('vendor fails', { ...burst, status: oneOf(400, 401, 429, 500, 529) })),
  weighted(1, step('close in flight', burst)),
  weighted(3, step('wait', { seconds: oneOf(30, 250, 600, 2000, 7200, 8 * 86_400) })),
]

/** The programs that keep to a setting's terms. */
export function programs({ changes, comesFrom, needsGarner, favouredPrompt }) {
  const worker = between(0, 2)
  const deploySteps = [
    weighted(2, step('restart', { worker, keepsFile: needsGarner ? fc.constant(true) : fc.boolean() })),
    weighted(1, step('add worker', { sharesFile: needsGarner ? fc.constant(true) : fc.boolean() })),
    weighted(2, step('change options', { worker, options: oneOf({}, ...changes) })),
    ...(needsGarner ? [] : [weighted(1, step('turn off', { worker, how: oneOf('removed', 'disabled') }))]),
  ]
  const deploy = (options) => ({ type: 'change options', worker: 0, options })
  const past = fc
    .tuple(oneOf(undefined, undefined, ...comesFrom), traffic(oneOf(0)))
    .map(([options, calls]) => (options ? [deploy(options), { ...calls, count: 5 }, deploy({})] : []))
  const steps = fc.array(fc.oneof(...CALL_STEPS, ...deploySteps), { maxLength: 30, size: 'max' })
  return record({
    sites: fc.tuple(
      site(favouredPrompt, 'send thoughts'),
      site(favouredPrompt, 'discard thoughts', 'chat'),
      site(favouredPrompt, 'none', 'chat'),
    ),
    steps: fc
      .tuple(past, fc.oneof(fc.tuple(singleTurns), fc.tuple(singleTurns, proof)), traffic(oneOf(0)), steps)
      .map((parts) => parts.flat()),
  })
}
