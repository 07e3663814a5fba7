import fc from 'fast-check'
import { createClassifier } from '../../../src/learning/planner/classes'
import { everyRewrite } from './support'

const some = (item) => fc.array(item, { minLength: 1, maxLength: 7 })
const picks = some(fc.constantFrom(true, true, false))
const anyNumber = fc.double({ noNaN: true, noDefaultInfinity: true })
const adjustment = fc.oneof(
  { weight: 9, arbitrary: fc.integer({ min: -20, max: 20 }).map((n) => n / 10) },
  { weight: 1, arbitrary: anyNumber },
)
const until = fc.constantFrom(undefined, undefined, undefined, 0, Number.MAX_SAFE_INTEGER)

/** Random hashes would match nothing, so a recipe says what to do with those that the traffic turns out to have. */
export const manifestRecipe = fc.record({
  mode: fc.constantFrom('learned', 'learned', 'learned', 'usual'),
  token_scale: fc.constantFrom(1, 1, 0.7, 4, 1e-9, 1e300),
  no_writes_until: until,
  no_long_writes_until: until,
  adjustments: some(fc.tuple(adjustment, adjustment)),
  cuts: picks,
  toolSets: picks,
  ranks: some(fc.integer({ min: -3, max: 3 })),
  shared: some(fc.option(fc.record({ uses: fc.nat(100), forks: fc.nat(20), priority: anyNumber }))),
})

const cycled = (list, index) => list[index % list.length]
const picked = (items, choices) => items.filter((_, index) => cycled(choices, index))

/** The classes of a call's spans, as they are when new, warm and cold. */
function classKeys(trace) {
  return [
    [0, -1],
    [2, 1],
    [2, 4000],
  ].flatMap(([seen, idle]) => {
    const spans = trace.spans.map(([prefix, tokens, , , flags]) => ({ prefix, tokens, flags, seen, idle }))
    const classOf = createClassifier(spans, { ...trace, afterTool: trace.after_tool })
    return spans.flatMap((_, index) => classOf(index).keys)
  })
}

export function manifestFrom({ adjustments, cuts, toolSets, ranks, shared, ...settings }, events) {
  const offered = everyRewrite(events)
  const traces = events.flatMap(({ trace }) => trace ?? [])
  const keys = [...new Set(traces.flatMap(classKeys))]
  const cache_train = (traces.at(-1)?.spans ?? []).flatMap(([prefix, tokens, position], index) => {
    const entry = cycled(shared, index)
    return entry ? { hash: prefix.toString(16), prefix, tokens, position, ...entry } : []
  })
  const policy = {
    ...settings,
    adjustments: Object.fromEntries(keys.map((key, index) => [key, cycled(adjustments, index)])),
    cuts: picked(offered.cuts, cuts),
    sorted_tool_sets: picked(offered.sorted_tool_sets, toolSets),
    block_ranks: offered.block_ranks.map(([id], index) => [id, cycled(ranks, index)]),
  }
  return { cache_train, policy }
}
