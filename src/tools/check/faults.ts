/**
 * Finds why a request can't reuse the earlier ones. Findings on live traffic have only hashes, and need many calls to
 * tell a template from chance. Here the text is at hand, so two calls are enough.
 */

import { sum } from '../../core/util/numbers'
import { type Change, findChanges, type Opening } from '../../sdk/changes/compare'
import { countSharedStart } from '../../sdk/changes/excerpt'
import type { Block, Prompt } from '../../vendors/prompt/types'
import type { Route } from '../../vendors/routing/detect'
import type { PROMPT_FAULTS } from '../config/accepted'
import { CHARS_PER_TOKEN } from '../simulator'

export interface WrittenCall extends Prompt {
  route: Route
  /** For each block, a hash of it alone, and one of the prompt up to its end. */
  ids: number[]
  prefixes: number[]
  /** By the vendor's name for each setting. */
  settingHashes: Record<string, number>
  /** A hash of the prompt's first words. */
  site: string
}

export interface Fault {
  code: (typeof PROMPT_FAULTS)[number]
  place: string
  /** What could have been read from the cache, and was not. */
  tokens: number
  change?: Change
  /** The names of the settings that changed. */
  settings?: string[]
  /** Set where this may be a second prompt that only shares text with the first: the prefix that would then come back. */
  unlessRepeated?: number | undefined
}

/** Less stable text than this behind a change is a closing sentence or two, and not worth failing a build for. */
const LEAST_LOST_TOKENS = 256
/** A clock, an id or a name is shorter than this. A longer difference may be another prompt's own instructions. */
const MAX_VALUE_CHARS = 200
/** Comparing texts is slow, so only this many of the likeliest earlier calls are tried. */
const MAX_COMPARED = 64

const countChars = (blocks: Block[]) => sum(blocks, ({ text }) => text.length)
const toTokens = (chars: number) => Math.round(chars / CHARS_PER_TOKEN)
const isAnswer = (block: Block | undefined) => block?.role === 'assistant'

function countSharedBlocks(older: WrittenCall, newer: WrittenCall): number {
  const at = newer.prefixes.findIndex((prefix, index) => prefix !== older.prefixes[index])
  return at < 0 ? newer.prefixes.length : at
}

function findOpeningEnd({ blocks }: WrittenCall): number {
  const at = blocks.findIndex(isAnswer)
  return at < 0 ? blocks.length : at
}

function readOpening(call: WrittenCall): Opening {
  const opening = call.blocks.slice(0, findOpeningEnd(call))
  const read = (wanted: Block['part']) =>
    opening.flatMap(({ part, text, name }) => (part === wanted ? { text, name, known: 0 } : []))
  return { tools: read('tools'), system: read('system'), 'first message': read('messages') }
}

/** The latest call of the same conversation: the one that ends with the turn before this call's newest answer. */
function findPreviousTurn(call: WrittenCall, earlier: WrittenCall[]): WrittenCall | undefined {
  const answerAt = call.blocks.findLastIndex((block, at) => isAnswer(block) && !isAnswer(call.blocks[at - 1]))
  const turns = earlier.filter(({ ids }) => answerAt > 0 && ids.at(-1) === call.ids[answerAt - 1])
  // Many conversations have a turn such as "Go on", so a whole prefix is the better match.
  return turns.findLast((older) => countSharedBlocks(older, call) === older.blocks.length) ?? turns.at(-1)
}

function findChangedSetting(older: WrittenCall, call: WrittenCall): Fault | undefined {
  const names = Object.keys({ ...older.settingHashes, ...call.settingHashes })
  const settings = names.filter((name) => older.settingHashes[name] !== call.settingHashes[name])
  if (settings.length === 0) return undefined
  const part = (['tools', 'system'] as const).find((each) => older.settings[each] !== call.settings[each]) ?? 'messages'
  const lost = older.blocks.filter((block) => part === 'tools' || block.part === part || block.part === 'messages')
  return { code: 'SETTING_CHANGED', place: settings.join(', '), tokens: toTokens(countChars(lost)), settings }
}

function describePlace(older: WrittenCall, { blocks }: WrittenCall, at: number, { part }: Change): string {
  if (part === 'tools') return 'tools'
  const { text = '' } = blocks[at] ?? {}
  const first = blocks.findIndex((block) => block.part === (part === 'system' ? part : 'messages'))
  const block = `${part === 'system' ? part : `${part},`} block ${first < 0 ? 1 : at - first + 1}`
  const paragraph = text.slice(0, countSharedStart(older.blocks[at]?.text ?? '', text)).split(/\n\s*\n/).length
  return /\n\s*\n/.test(text) ? `${block}, paragraph ${paragraph}` : block
}

/** The characters of a call's blocks, from one index on, that an older call also had. */
function countResent(older: WrittenCall, { blocks, ids }: WrittenCall, from: number): number {
  const sent = new Set<number | undefined>(older.ids)
  return countChars(blocks.filter((_, index) => index >= from && sent.has(ids[index])))
}

/**
 * Whether two texts part at a name or an id inside a sentence. Prompts that open differently are otherwise taken for
 * two, as "You are a translator" and "You are a reviewer" are.
 */
function partsAtName(was: string, now: string): boolean {
  const shared = was.slice(0, countSharedStart(was, now))
  const wordAt = Math.max(shared.lastIndexOf(' '), shared.lastIndexOf('\n')) + 1
  const isInSentence = /[^.!?\n#*-] $/.test(shared.slice(0, wordAt))
  return isInSentence && [was, now].every((text) => /^\S*[\p{Lu}\p{Lo}\d@_]/u.test(text.slice(wordAt)))
}

function findChangedOpening(older: WrittenCall, call: WrittenCall, isOneConversation: boolean): Fault | undefined {
  const [change] = findChanges(readOpening(older), readOpening(call))
  if (!change) return undefined
  const at = countSharedBlocks(older, call)
  const [was = '', now = ''] = [older.blocks[at]?.text, call.blocks[at]?.text]
  const { caching, minTokens } = call.route.rules
  // A marker can stand only at a block's end, so a system block is lost whole. A user's turn is expected to differ.
  const ahead = change.part === 'system' && caching !== 'automatic' ? countSharedStart(was, now) : 0
  // Two conversations may have different questions and still be fed the same later turns.
  const hasOwnTurns = change.part === 'first message' && !isOneConversation
  const historyChars = hasOwnTurns ? 0 : countResent(older, call, findOpeningEnd(call))
  const tokens = toTokens(ahead + change.stableChars + historyChars)
  if (change.part === 'first message' && tokens < minTokens) return undefined

  const listTools = ({ blocks, ids }: WrittenCall) => ids.filter((_, index) => blocks[index]?.part === 'tools')
  if (change.part === 'tools' && listTools(older).sort().join() === listTools(call).sort().join())
    return { code: 'SHUFFLED_TOOLS', place: 'tools', tokens, change }
  const reverse = (text: string) => text.split('').reverse().join('')
  const differing =
    Math.max(was.length, now.length) - countSharedStart(was, now) - countSharedStart(reverse(was), reverse(now))
  const opensAlike = older.site === call.site || partsAtName(was, now)
  const isSamePrompt = isOneConversation || (opensAlike && change.position !== 'list' && differing <= MAX_VALUE_CHARS)
  const place = describePlace(older, call, at, change)
  return {
    code: 'CHANGING_PREFIX',
    place,
    tokens,
    change,
    unlessRepeated: isSamePrompt ? undefined : call.prefixes[at],
  }
}

function compareWithPreviousTurn(older: WrittenCall, call: WrittenCall): Fault | undefined {
  const at = countSharedBlocks(older, call)
  if (at === older.blocks.length) return findChangedSetting(older, call)
  const openingEnd = findOpeningEnd(call)
  const hasDroppedNone = older.ids.at(-1) === call.ids[older.ids.length - 1]
  const isInHead = [older, call].some(({ blocks }) => blocks[at]?.part !== 'messages')
  if (isInHead || (at < openingEnd && hasDroppedNone)) return findChangedOpening(older, call, true)
  return { code: 'TRIMMED_HISTORY', place: 'earlier turns', tokens: toTokens(countResent(older, call, at)) }
}

/** Compares a call with those that share its longest prefix, and takes the one with the most text in common. */
function compareWithNearest(call: WrittenCall, earlier: WrittenCall[], shared: number): Fault | undefined {
  const openingEnd = findOpeningEnd(call)
  const isNewQuestion =
    call.blocks[shared]?.part === 'messages' &&
    toTokens(countChars(call.blocks.slice(shared, openingEnd))) < call.route.rules.minTokens
  if (shared >= openingEnd || isNewQuestion) return undefined
  const nearest = earlier.filter((older) => countSharedBlocks(older, call) === shared)
  const distinct = new Map(nearest.map((older) => [older.prefixes[findOpeningEnd(older) - 1], older]))
  const faults = [...distinct.values()]
    .slice(-MAX_COMPARED)
    .flatMap((older) => findChangedOpening(older, call, false) ?? [])
  return faults.sort((a, b) => a.tokens - b.tokens).at(-1)
}

/** Finds the first thing that keeps a call from the cache. `earlier` holds the model's other calls, oldest first. */
export function findFault(call: WrittenCall, earlier: WrittenCall[]): Fault | undefined {
  const shared = Math.max(0, ...earlier.map((older) => countSharedBlocks(older, call)))
  const previous = findPreviousTurn(call, earlier)
  // Another call may have sent more of this prompt than the previous turn did.
  const isLatest = previous && countSharedBlocks(previous, call) >= Math.min(shared, previous.blocks.length)
  const fault = isLatest ? compareWithPreviousTurn(previous, call) : compareWithNearest(call, earlier, shared)
  const isCacheable = toTokens(countChars(call.blocks)) >= call.route.rules.minTokens
  return isCacheable && fault && fault.tokens >= LEAST_LOST_TOKENS ? fault : undefined
}
