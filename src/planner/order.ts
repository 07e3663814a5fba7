import { Chain, toPrefixId } from '../prompt/chain'
import type { Hasher } from '../prompt/hasher'
import type { Block, Path } from '../prompt/types'
import type { PromptTrace } from '../protocol/event'
import type { ManifestIndex } from './knowledge'
import type { PrefixMemory } from './memory'
import type { Rewrites } from './rewrites'

const MAX_SYSTEM_BLOCKS = 32

export interface Arrangement {
  blocks: Block[]
  reordered: Path[]
  tools: PromptTrace['tools']
  system: PromptTrace['system']
  /** The same tools have come in another order. */
  toolOrderVaries: boolean
  /** The caller's index of each system block, where they were moved. */
  systemOrder: number[]
}

interface OrderContext {
  hasher: Hasher
  memory: PrefixMemory
  knowledge: ManifestIndex
  rewrites: Rewrites
  /** The caller allows system blocks to move, though a model's thinking may still keep them in place. */
  reorderSystem: boolean
}

/** By code unit, which is the same in every locale. */
const compare = (a: string, b: string) => (a < b ? -1 : a > b ? 1 : 0)
const byName = (a: Block, b: Block) => compare(a.name ?? '', b.name ?? '') || compare(a.text, b.text)

/** Steadiest first. Blocks of one rank keep the caller's order. */
function byRank<T>(items: T[], idAt: (item: T) => number, ranks: ReadonlyMap<number, number>): T[] {
  return items.toSorted((a, b) => (ranks.get(idAt(b)) ?? 0) - (ranks.get(idAt(a)) ?? 0))
}

/** Whether the ranks put these system blocks in another order than the caller's. */
export const wantsNewOrder = ({ blocks }: NonNullable<PromptTrace['system']>, ranks: ReadonlyMap<number, number>) =>
  byRank(blocks, ([id]) => id, ranks).some((block, at) => block !== blocks[at])

/** The blocks of the part's first list. The caller's markers pin an order, as they say what lies before them. */
function firstList(blocks: Block[], part: Block['part']) {
  const start = blocks.findIndex((block) => block.part === part)
  let end = start
  while (start >= 0 && blocks[end]?.path === blocks[start]?.path) end++
  const list = start < 0 ? [] : blocks.slice(start, end)
  return { start, list, movable: list.length > 1 && !list.some((block) => block.markers?.length) }
}

function hashTools(tools: Block[], hasher: Hasher) {
  const order = new Chain()
  const set = { high: 0, low: 0 }
  for (const tool of tools) {
    const digest = hasher.text(tool.text)
    order.add(digest)
    set.high = (set.high + digest.high) | 0
    set.low = (set.low + digest.low) | 0
  }
  return { set: toPrefixId(set), order: toPrefixId(order), sorted: false }
}

/** Gives tools one order once they have come in two, and puts system blocks in the manifest's order where allowed. */
export function arrange(given: Block[], context: OrderContext): Arrangement {
  const { hasher, memory, knowledge, rewrites } = context
  const result: Arrangement = {
    blocks: given,
    reordered: [],
    tools: undefined,
    system: undefined,
    toolOrderVaries: false,
    systemOrder: [],
  }
  const replace = (start: number, list: Block[]) => {
    if (list.every((block, at) => block === given[start + at])) return false
    result.blocks = result.blocks.toSpliced(start, list.length, ...list)
    result.reordered.push((list[0] as Block).path)
    return true
  }

  const tools = firstList(given, 'tools')
  if (tools.list.length > 0) {
    result.tools = hashTools(tools.list, hasher)
    const { set, order } = result.tools
    result.toolOrderVaries = knowledge.sortedToolSets.has(set) || (memory.toolOrders.get(set) ?? order) !== order
    result.tools.sorted =
      rewrites.tools === 'sorted' || (rewrites.tools === 'learned' && result.toolOrderVaries && tools.movable)
    if (result.tools.sorted) replace(tools.start, tools.list.toSorted(byName))
  }

  const system = firstList(given, 'system')
  const required =
    Array.isArray(rewrites.system) && rewrites.system.length === system.list.length ? rewrites.system : []
  const isText = system.list.length <= MAX_SYSTEM_BLOCKS && system.list.every(({ kind }) => kind === 'text')
  if ((system.movable || required.length > 0) && isText) {
    const digestOf = (block: Block) => hasher.text(block.text, true)
    const idAt = (block: Block) => toPrefixId(digestOf(block))
    const ordered =
      rewrites.system === 'learned'
        ? byRank(system.list, idAt, knowledge.blockRanks)
        : required.map((index) => system.list[index] as Block)
    const moved = replace(system.start, ordered)
    if (moved) result.systemOrder = ordered.map((block) => system.list.indexOf(block))
    const blocks = system.list.map((block): [number, number] => [idAt(block), Math.round(digestOf(block).tokens)])
    result.system = { blocks, moved, movable: context.reorderSystem }
  }
  return result
}
