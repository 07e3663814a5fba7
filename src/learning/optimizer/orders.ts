import type { PromptTrace } from '../../core/protocol/event'
import type { CachePolicy } from '../../core/protocol/manifest'
import { wantsNewOrder } from '../planner/order'
import { type Call, each, type Steps } from './calls'

/** These two limits keep the manifest small. */
const MAX_TOOL_SETS = 512
const MAX_RANKED = 1024
/** A block moves forward once this many different system prompts hold it. Two may be a single edit. */
const PROMPTS_TO_RANK = 3

type Orders = Pick<CachePolicy, 'sorted_tool_sets' | 'block_ranks'>

function* findToolSetsToSort(calls: Call[], current: number[]): Steps<number[]> {
  const firstOrder = new Map<number, number>()
  const varying = new Set<number>()
  yield* each(calls, ({ trace: { tools } }) => {
    if (!tools) return
    if (tools.sorted || (firstOrder.get(tools.set) ?? tools.order) !== tools.order) varying.add(tools.set)
    firstOrder.set(tools.set, tools.order)
  })
  return [...new Set([...varying, ...current])].slice(0, MAX_TOOL_SETS).sort((a, b) => a - b)
}

/** Ranks blocks by how many system prompts share them. A new order loses the cache, so ranks move by 2 or more. */
function* rankBlocks(calls: Call[], current: Orders['block_ranks']): Steps<Orders['block_ranks']> {
  const prompts = new Set<string>()
  const counts = new Map<number, number>()
  yield* each(calls, ({ trace: { system } }) => {
    const ids = system?.blocks.map(([id]) => id) ?? []
    const prompt = ids.join()
    if (prompts.has(prompt)) return
    prompts.add(prompt)
    for (const id of new Set(ids)) counts.set(id, (counts.get(id) ?? 0) + 1)
  })
  const before = new Map(current)
  const ranks = new Map<number, number>()
  for (const [id, count] of counts) {
    if (count < PROMPTS_TO_RANK) continue
    const [rank, old] = [Math.floor(Math.log2(count)), before.get(id)]
    ranks.set(id, old !== undefined && Math.abs(rank - old) < 2 ? old : rank)
  }
  const kept = current.filter(([id]) => !ranks.has(id))
  return [...[...ranks].sort((a, b) => b[1] - a[1]), ...kept].slice(0, MAX_RANKED).sort((a, b) => a[0] - b[0])
}

export function* adoptOrders(calls: Call[], current: CachePolicy | undefined): Steps<Orders> {
  return {
    sorted_tool_sets: yield* findToolSetsToSort(calls, current?.sorted_tool_sets ?? []),
    block_ranks: yield* rankBlocks(calls, current?.block_ranks ?? []),
  }
}

/** Older clients' events lack `movable`. Those clients moved blocks wherever they rewrote, except on Claude. */
export const mayMoveSystem = ({ system, rewritable, rules }: PromptTrace) =>
  system?.movable ?? (system?.moved === true || (rewritable && rules.caching !== 'markers'))

/**
 * Leaves out calls that were sent before their order was adopted. Their prefixes will never come again, so they would
 * teach that writes don't pay. Calls that will not be reordered, such as those with the caller's markers, still count.
 */
export function keepAdoptedOrder(calls: Call[], orders: Orders, current: CachePolicy | undefined): Call[] {
  const ranks = new Map(orders.block_ranks)
  const newSets = new Set(orders.sorted_tool_sets.filter((set) => !current?.sorted_tool_sets.includes(set)))
  const sortedSets = new Set(calls.map(({ trace: { tools } }) => (tools?.sorted ? tools.set : undefined)))
  return calls.filter(({ trace }) => {
    const { tools, system, rewritable } = trace
    if (rewritable && tools && !tools.sorted && (newSets.has(tools.set) || sortedSets.has(tools.set))) return false
    return !system || system.moved || !mayMoveSystem(trace) || !wantsNewOrder(system, ranks)
  })
}
