import { asObject, copyWith, type Json } from '../../../core/util/json'
import type { CacheRules } from '../../models/types'
import type { Block, Edits, Ttl } from '../../prompt/types'
import { countMarker, type MarkerField, markLastBlock } from './blocks'
import { WANTS_STRING } from './messages'
import type { Dialect, Marker, Written } from './types'
import { writeEdits } from './write'

/** What OpenAI's request formats share: breakpoints, the two cache modes and the routing key. */

const TTLS = new Map<unknown, Ttl>([
  ['30m', 'short'],
  ['12h', 'long'],
])

const breakpointField = (inherited: Ttl): MarkerField => ({
  name: 'prompt_cache_breakpoint',
  readTtl: (marker) => TTLS.get(asObject(marker).ttl) ?? inherited,
})

export const BREAKPOINT = breakpointField('short')

export const BREAKPOINT_MARKER: Marker = {
  name: BREAKPOINT.name,
  holders: ['tools', 'messages', 'input'],
  refusals: [/breakpoint/i, WANTS_STRING],
}

export const MARKABLE_ROLES = new Set(['system', 'developer', 'user', 'tool'])

/** A breakpoint that names no TTL has the request's. */
export const breakpointsIn = (request: Json) => breakpointField(BREAKPOINT.readTtl(request.prompt_cache_options))

export const breakpointDialect = (textType: string, field = BREAKPOINT): Dialect => ({
  textBlock: (text) => ({ type: textType, text }),
  marked(block, ttl) {
    const isInherited = ttl === 'short' && field.readTtl({}) === 'short'
    const stated = isInherited ? {} : { ttl: ttl === 'long' ? '12h' : '30m' }
    return [copyWith(block, { prompt_cache_breakpoint: { mode: 'explicit', ...stated } })]
  },
})

const readMode = (request: Json) => asObject(request.prompt_cache_options).mode

/** Where the input ends. Newer models put `instructions` after it. */
const findEndOfInput = (blocks: Block[]) => blocks.findLastIndex((block) => block.path[0] !== 'instructions')

/**
 * In implicit mode, OpenAI caches the prompt up to its last message by itself. Where Garner must leave that mode on,
 * this counts the write as a marker of the caller's. It must if the caller chose the mode or set breakpoints under it,
 * if the request has `prompt_cache_retention` (which can't be combined with a mode), or if the input ends in a block
 * that takes no breakpoint.
 */
export function countImplicitWrite(request: Json, blocks: Block[], rules: CacheRules): void {
  if (rules.caching !== 'breakpoints' || readMode(request) === 'explicit') return
  const ttl = BREAKPOINT.readTtl(request.prompt_cache_options)
  const last = blocks[findEndOfInput(blocks)]
  const isChosen =
    readMode(request) || ttl === 'long' || request.prompt_cache_retention || blocks.some((block) => block.markers)
  if (last && !last.markable && last.role !== 'assistant') countMarker(last, ttl)
  else if (isChosen || !last?.markable) markLastBlock(blocks, ttl)
}

export function writeOpenAi(request: Json, edits: Edits, rules: CacheRules, dialect: Dialect): Written {
  const mayChooseMode =
    rules.caching === 'breakpoints' && !readMode(request) && !edits.blocks.some((block) => block.markers)
  const last = edits.markers.at(-1)
  const endsPrompt = last?.span.position === findEndOfInput(edits.blocks) && last.span.paragraph === 0
  // For a marker at the prompt's end, implicit mode is better: it makes the same write, and also finds earlier turns.
  const staysImplicit = mayChooseMode && endsPrompt && last.ttl === 'short'
  const markers = staysImplicit ? edits.markers.slice(0, -1) : edits.markers

  const fields: Json = {}
  if (mayChooseMode && !staysImplicit && edits.cacheable) {
    fields.prompt_cache_options = { ...asObject(request.prompt_cache_options), mode: 'explicit' }
  }
  // `user` is the older routing hint, and a key would override it.
  if (edits.cacheKey && request.prompt_cache_key == null && request.user == null)
    fields.prompt_cache_key = edits.cacheKey

  const { blocks, reordered, cuts, cacheable } = edits
  const edited = writeEdits(request, { blocks, reordered, cuts, cacheable, markers }, dialect)
  const added = Object.keys(fields)
  return {
    request: added.length > 0 ? copyWith(edited, fields) : edited,
    added: markers.length > 0 ? [...added, BREAKPOINT.name] : added,
  }
}
