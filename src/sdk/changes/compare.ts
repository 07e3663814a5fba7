import { SpanFlag } from '../../core/protocol/event'
import { attempt } from '../../core/util/guard'
import { copyText } from '../../core/util/text'
import type { Plan } from '../../learning/planner/plan'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Block } from '../../vendors/prompt/types'
import { type ChangedLine, compareTexts, countSharedStart, excerptChange } from './excerpt'

const PARTS = ['tools', 'system', 'first message'] as const

type OpeningPart = (typeof PARTS)[number]

interface KeptBlock {
  text: string
  name: string | undefined
  /** How many of its characters belong to a prefix that had been sent before. */
  known: number
}

/** A prompt up to its first answer, in the caller's order. */
export type Opening = Record<OpeningPart, KeptBlock[]>

export interface Change extends ChangedLine {
  part: OpeningPart
  /** The name of the tool that changed, came or went. */
  tool?: string | undefined
  /** Tells this change from others in the same prompt. */
  position: string
  /** How many characters after the change both prompts have. */
  stableChars: number
}

const SORT_ITEMS =
  'Only the order of these items changes, so sort them: [...items].sort() in JavaScript, sorted(items) in Python'

/** The text of a change that a finding shows, and a simpler fix where the text reveals one. */
export function quoteChange({ was, now, tool, isReordered, position }: Change) {
  // The order of the tools themselves has a finding of its own.
  const needsSorting = isReordered && position !== 'list'
  return { was, now, ...(tool !== undefined && { tool }), ...(needsSorting && { advice: SORT_ITEMS }) }
}

/** About 50,000 tokens of each part. A change beyond that is not shown. */
const PART_CHARS = 200_000
/** Two prompts are lined up by this much of the text that both begin with. */
const LANDMARK_CHARS = 40

/** Takes the hasher's copies of the texts, since the caller's may be views that keep a whole document alive. */
export function readOpening({ blocks, spans }: Plan, hasher: Hasher): Opening {
  const known = new Map<number, number>()
  for (const { position, offset, seen } of spans) if (seen > 0) known.set(position, offset || Infinity)
  const read = (flag: number) => {
    const positions = spans.flatMap((span) => (span.flags & flag && span.offset === 0 ? span.position : []))
    const placed = positions.map((position) => ({ position, ...(blocks[position] as Block) }))
    if (flag !== SpanFlag.first) placed.sort((a, b) => (a.path === b.path ? a.index - b.index : 0))
    let room = PART_CHARS
    return placed.map(({ position, text, name }) => {
      const kept = text.length <= room ? hasher.text(text).text : copyText(text.slice(0, room))
      room -= kept.length
      return { text: kept, name, known: Math.min(kept.length, known.get(position) ?? 0) }
    })
  }
  return { tools: read(SpanFlag.tools), system: read(SpanFlag.system), 'first message': read(SpanFlag.first) }
}

const join = (blocks: KeptBlock[]) => blocks.map(({ text }) => text).join('\n')

/** A tool's JSON with one value on each line, and the lines of its descriptions apart. */
function layOutTool(json: string): string {
  const spread = attempt(() => JSON.stringify(JSON.parse(json), null, 1)) ?? json
  return spread.replace(/\\(.)/g, (whole, letter) => (letter === 'n' ? '\n' : whole))
}

/** The first line at which two JSON texts differ. Source code spells keys in its own way, so the passage has none. */
export function compareJson(older: string, newer: string): ChangedLine {
  const [was, now] = [layOutTool(older), layOutTool(newer)]
  const key = /^ *"\w+": /gm
  return { ...compareTexts(was, now), passage: compareTexts(was.replace(key, ''), now.replace(key, '')).passage }
}

function compareTools(older: KeptBlock[], newer: KeptBlock[]) {
  const findAbsent = (from: KeptBlock[], among: KeptBlock[]) =>
    from.find((tool) => !among.some(({ name }) => name === tool.name))
  const at = newer.findIndex((tool, index) => tool.text !== older[index]?.text)
  const [was, now] = [older[at], newer[at]]
  if (was && now && was.name === now.name)
    return { ...compareJson(was.text, now.text), tool: now.name, position: `${at}` }
  if (at < 0 && older.length === newer.length) return undefined
  const listNames = (tools: KeptBlock[]) => tools.map(({ name }) => name ?? '(no name)').join(', ')
  const tool = (findAbsent(newer, older) ?? findAbsent(older, newer))?.name
  return { ...compareTexts(listNames(older), listNames(newer)), passage: undefined, tool, position: 'list' }
}

/** How much of the blocks' text belongs to a prefix that had been sent before. */
function countKnown(blocks: KeptBlock[]): number {
  const firstNew = blocks.findIndex(({ text, known }) => known < text.length)
  if (firstNew < 0) return Infinity
  return blocks.slice(0, firstNew).reduce((sum, { text }) => sum + text.length + 1, blocks[firstNew]?.known ?? 0)
}

/**
 * Finds the first difference after the prefix that had been sent before. One inside that prefix, such as a tenant's
 * name, is not why this call missed.
 */
function compareBlocks(olderBlocks: KeptBlock[], newerBlocks: KeptBlock[]) {
  const known = countKnown(newerBlocks)
  if (known === Infinity) return undefined
  const [older, newer] = [join(olderBlocks), join(newerBlocks)]
  let olderAt = countSharedStart(older, newer)
  let newerAt = olderAt
  if (newerAt < known) {
    const landmark = newer.slice(Math.max(newerAt, known - LANDMARK_CHARS), known)
    const found = older.indexOf(landmark, olderAt)
    // Where the landmark itself differs, the texts are lined up by their number of lines.
    const lines = newer.slice(0, known).split('\n').length - 1
    const start = found >= 0 ? found + landmark.length : older.split('\n', lines).join('\n').length + 1
    const shared = countSharedStart(older.slice(start), newer.slice(known))
    olderAt = start + shared
    newerAt = known + shared
  }
  if (olderAt >= older.length && newerAt >= newer.length) return undefined
  const position = `${newer.slice(0, newerAt).split('\n').length}`
  return { ...excerptChange(older, olderAt, newer, newerAt), position, rest: newer.slice(newerAt) }
}

const splitSentences = (text: string) => text.split(/\n|\. /)

function countSharedChars(older: string, newer: string): number {
  const sentences = new Set(splitSentences(older))
  return splitSentences(newer).reduce((sum, sentence) => sum + (sentences.has(sentence) ? sentence.length : 0), 0)
}

/** Finds the first change in each part of a prompt. */
export function findChanges(older: Opening, newer: Opening): Change[] {
  return PARTS.flatMap((part, index) => {
    const found = (part === 'tools' ? compareTools : compareBlocks)(older[part], newer[part])
    if (!found) return []
    const { rest, ...change } = { rest: join(newer[part]), ...found }
    const later = PARTS.slice(index + 1).map((each) => countSharedChars(join(older[each]), join(newer[each])))
    const stableChars = later.reduce((sum, chars) => sum + chars, countSharedChars(join(older[part]), rest))
    return { ...change, part, stableChars }
  })
}
