import type { PromptTrace } from '../../core/protocol/event'
import { Chain, toPrefixId } from '../../vendors/prompt/chain'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Block, Path } from '../../vendors/prompt/types'
import type { ManifestIndex } from './manifest-index'
import type { PrefixMemory } from './memory'
import type { Rewrites } from './rewrites'

/** Every event lists the system blocks that could move, so a longer list is left in the caller's order. */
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
  manifest: ManifestIndex
  rewrites: Rewrites
  /** The caller allows system blocks to move, though a model's thinking may still keep them in place. */
  reorderSystem: boolean
}

/** Compares by code unit, so that workers in different locales sort alike. */
const compare = (a: string, b: string) => (a < b ? -1 : a > b ? 1 : 0)
const byName = (a: Block, b: Block) => compare(a.name ?? '', b.name ?? '') || compare(a.text, b.text)

/** Puts the steadiest block first. Blocks of equal rank keep the caller's order. */
function sortByRank<T>(items: T[], getId: (item: T) => number, ranks: ReadonlyMap<number, number>): T[] {
  return items.toSorted((a, b) => (ranks.get(getId(b)) ?? 0) - (ranks.get(getId(a)) ?? 0))
}

/** Whether Garner changed the order of a plan's or a trace's tools or system blocks. */
export const isReordered = ({ tools, system }: Pick<PromptTrace, 'tools' | 'system'>) =>
  Boolean(tools?.sorted || system?.moved)

/** Whether the ranks put these system blocks in another order than the caller's. */
export const wantsNewOrder = ({ blocks }: NonNullable<PromptTrace['system']>, ranks: ReadonlyMap<number, number>) =>
  sortByRank(blocks, ([id]) => id, ranks).some((block, at) => block !== blocks[at])

/** Finds a part's first list of blocks. It may not move if the caller marked one, since that fixes a prefix. */
function findFirstList(blocks: Block[], part: Block['part']) {
  const start = blocks.findIndex((block) => block.part === part)
  let end = start
  while (start >= 0 && end < blocks.length && blocks[end]?.path === blocks[start]?.path) end++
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

/** Sorts tools once they have come in two orders, and puts system blocks in the manifest's order where allowed. */
export function arrange(given: Block[], context: OrderContext): Arrangement {
  const { hasher, memory, manifest, rewrites } = context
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

  const tools = findFirstList(given, 'tools')
  if (tools.list.length > 0) {
    result.tools = hashTools(tools.list, hasher)
    const { set, order } = result.tools
    result.toolOrderVaries = manifest.sortedToolSets.has(set) || (memory.toolOrders.get(set) ?? order) !== order
    result.tools.sorted =
      rewrites.tools === 'sorted' || (rewrites.tools === 'learned' && result.toolOrderVaries && tools.movable)
    if (result.tools.sorted) replace(tools.start, tools.list.toSorted(byName))
  }

  const system = findFirstList(given, 'system')
  const required =
    Array.isArray(rewrites.system) && rewrites.system.length === system.list.length ? rewrites.system : []
  const isText = system.list.length <= MAX_SYSTEM_BLOCKS && system.list.every(({ kind }) => kind === 'text')
  if ((system.movable || required.length > 0) && isText) {
    const hashBlock = (block: Block) => hasher.text(block.text, true)
    const getId = (block: Block) => toPrefixId(hashBlock(block))
    const ordered =
      rewrites.system === 'learned'
        ? sortByRank(system.list, getId, manifest.blockRanks)
        : required.map((index) => system.list[index] as Block)
    const moved = replace(system.start, ordered)
    if (moved) result.systemOrder = ordered.map((block) => system.list.indexOf(block))
    const blocks = system.list.map((block): [number, number] => [getId(block), Math.round(hashBlock(block).tokens)])
    result.system = { blocks, moved, movable: context.reorderSystem }
  }
  return result
}
