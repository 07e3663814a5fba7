import stringify from 'fast-json-stable-stringify'
import type { ShownChange } from '../../../core/reports/changes'
import { attempt } from '../../../core/util/guard'
import type { Json } from '../../../core/util/json'
import { compareJson } from '../../../sdk/changes/compare'
import { type ChangedLine, compareTexts } from '../../../sdk/changes/excerpt'
import { findSources } from '../../../sdk/changes/search'
import type { Explanation } from '../../../sdk/client/explain'
import { nameCache, type Prepared } from '../../../sdk/client/prepare'
import type { Block, Part } from '../../../vendors/prompt/types'

export interface Explained {
  /** As the caller wrote it. */
  request: Json
  prepared: Prepared
  explanation: Explanation
}

interface Difference {
  cause: 'none' | 'longer' | 'model' | 'setting' | 'tool-order' | 'system-order' | 'key-order' | 'blocks' | 'content'
  /** Null where they never diverge. */
  place: string | null
  message: string
  /** What each request has there. */
  excerpts?: [string, string]
  /** The line of text that differs. */
  line?: ChangedLine
  /** The name of the tool that differs. */
  tool?: string | undefined
}

export interface Divergence extends Omit<Difference, 'line'>, ShownChange {
  /** Estimated. */
  sharedTokens: number
  /** The tokens up to the first request's last marker in the shared prefix. Null where the model takes no markers. */
  sharedMarkedTokens: number | null
}

type Pair<T> = [T, T]

const PARTS: Part[] = ['tools', 'system', 'messages']
const EXCERPT = { before: 24, after: 40 }

const both = <T, U>([first, second]: Pair<T>, change: (item: T) => U): Pair<U> => [change(first), change(second)]

const blockEnds = ({ prepared, explanation }: Explained) =>
  explanation.spans.filter((_, index) => prepared.plan.spans[index]?.paragraph === 0)

function takeExcerpts(texts: Pair<string>): { offset: number; excerpts: Pair<string> } {
  let offset = 0
  while (offset < texts[0].length && texts[0][offset] === texts[1][offset]) offset++
  const [from, to] = [Math.max(0, offset - EXCERPT.before), offset + EXCERPT.after]
  const excerpts = both(texts, (text) => {
    return `${from > 0 ? '…' : ''}${text.slice(from, to).replaceAll('\n', '\\n')}${to < text.length ? '…' : ''}`
  })
  return { offset, excerpts }
}

/** Finds which fields make the settings differ, by copying each field of the second request into the first. */
function compareSettings(pair: Pair<Explained>, upTo: Part, place: string): Difference | undefined {
  const { adapter, rules } = pair[0].prepared.route
  const [first, second] = both(
    pair,
    ({ request, prepared }) => prepared.route.adapter.envelope?.open(request) ?? request,
  )
  const readSettings = (request: Json) => {
    const { settings } = adapter.read(request, rules)
    return JSON.stringify(PARTS.slice(0, PARTS.indexOf(upTo) + 1).map((part) => settings[part]))
  }
  if (readSettings(first) === readSettings(second)) return undefined
  const fields = Object.keys({ ...first, ...second }).filter(
    (field) => readSettings({ ...first, [field]: second[field] }) !== readSettings(first),
  )
  const values = both([first, second], (request) =>
    fields.map((field) => JSON.stringify(request[field]) ?? '(not set)'),
  )
  return {
    cause: 'setting',
    place,
    message: `They differ in ${fields.join(' and ')}, and the vendor caches each value apart from here on.`,
    excerpts: takeExcerpts(both(values, (each) => each.join(', '))).excerpts,
  }
}

function isReordered(pair: Pair<Explained>, part: Part): boolean {
  const texts = both(pair, ({ prepared }) =>
    prepared.plan.blocks.flatMap((block) => (block.part === part ? block.text : [])),
  )
  return (
    stringify(texts[0]) !== stringify(texts[1]) && stringify(texts[0].toSorted()) === stringify(texts[1].toSorted())
  )
}

const isSameJson = (texts: Pair<string>) =>
  attempt(() => stringify(JSON.parse(texts[0])) === stringify(JSON.parse(texts[1]))) ?? false

const describeBlock = ({ part, name, role }: Block) =>
  part === 'tools' ? `the tool ${name ?? ''}`.trim() : part === 'system' ? 'a system block' : `a block from the ${role}`

function compareBlocks(pair: Pair<Explained>, blocks: Pair<Block>, place: string): Difference {
  const [first, second] = blocks
  if (first.part !== second.part || first.role !== second.role) {
    return {
      cause: 'blocks',
      place,
      message: `The first has ${describeBlock(first)} here, and the second ${describeBlock(second)}.`,
    }
  }
  if (first.part === 'tools' && isReordered(pair, 'tools')) {
    const message = 'They have the same tools in different orders. Sort the tools by name.'
    return { cause: 'tool-order', place, message, excerpts: both(blocks, describeBlock) }
  }
  const texts = both(blocks, ({ text }) => text)
  if (texts[0] === texts[1]) return { cause: 'content', place, message: 'An image, a file or an id differs.' }
  const { offset, excerpts } = takeExcerpts(texts)
  if (first.part === 'system' && isReordered(pair, 'system')) {
    return { cause: 'system-order', place, message: 'They have the same system blocks in different orders.', excerpts }
  }
  if (isSameJson(texts)) {
    const message = 'The same JSON has its keys in another order, or other spacing.'
    return { cause: 'key-order', place, message, excerpts }
  }
  const paragraph = first.text.slice(0, offset).split(/\n\s*\n/).length
  const hasParagraphs = first.kind === 'text' && texts.some((text) => /\n\s*\n/.test(text))
  return {
    cause: 'content',
    place: hasParagraphs ? `${place}, paragraph ${paragraph}` : place,
    message: `The text differs from character ${offset + 1} of the block on.`,
    excerpts,
    line: (first.part === 'tools' ? compareJson : compareTexts)(...texts),
    ...(first.part === 'tools' && { tool: second.name }),
  }
}

function findDifference(pair: Pair<Explained>): Difference {
  const caches = both(pair, ({ prepared }) => nameCache(prepared.route))
  if (caches[0] !== caches[1]) {
    return { cause: 'model', place: 'the start', message: 'Each model has a cache of its own.', excerpts: caches }
  }
  const ends = both(pair, blockEnds)
  const at = ends[0].findIndex(({ prefix }, index) => prefix !== ends[1][index]?.prefix)
  const [first, second] = both(pair, ({ prepared }) => prepared.plan.blocks[at])
  if (first && second) {
    const earlier = PARTS.indexOf(first.part) <= PARTS.indexOf(second.part) ? 0 : 1
    const place = ends[earlier][at]?.place ?? ''
    const { part } = earlier === 0 ? first : second
    return compareSettings(pair, part, place) ?? compareBlocks(pair, [first, second], place)
  }
  if (ends[0].length === ends[1].length) return { cause: 'none', place: null, message: 'The prompts are the same.' }
  const [longer, shorter] = ends[0].length > ends[1].length ? ['first', 'second'] : ['second', 'first']
  return { cause: 'longer', place: null, message: `The ${longer} prompt begins with the whole of the ${shorter}.` }
}

/** Finds where two prompts diverge, as Garner would send them. `paths` are their files, which are no source. */
export async function findDivergence(pair: Pair<Explained>, paths: string[]): Promise<Divergence> {
  const [first, second] = both(pair, ({ explanation }) => explanation)
  const prefixes = new Set(second.spans.map(({ prefix }) => prefix))
  const sharedTokens = first.spans.findLast(({ prefix }) => prefixes.has(prefix))?.tokens ?? 0
  const marked = first.markers.findLast(({ tokens }) => tokens <= sharedTokens)
  const takesMarkers = ['markers', 'breakpoints'].includes(pair[0].prepared.route.rules.caching)
  const { line, ...difference } = findDifference(pair)
  const [source] = await findSources([line?.passage], { skip: paths, mayBeEdit: true })
  const shown = line && { was: line.was, now: line.now, source }
  return { ...difference, ...shown, sharedTokens, sharedMarkedTokens: takesMarkers ? (marked?.tokens ?? 0) : null }
}
