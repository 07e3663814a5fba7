import { asList, asObject, copyWith, type Json } from '../../../core/util/json'
import type { Block } from '../../prompt/types'
import type { MarkerField } from './blocks'
import type { Dialect, Format } from './types'
import { writeEdits } from './write'

/** Claude's marker and the places where Claude refuses one, whichever format carries the request. */

export const CACHE_CONTROL: MarkerField = {
  name: 'cache_control',
  readTtl: (marker) => (asObject(marker).ttl === '1h' ? 'long' : 'short'),
}

const CLAUDE_DIALECT: Dialect = {
  textBlock: (text) => ({ type: 'text', text }),
  marked: (block, ttl) => [
    copyWith(block, { cache_control: ttl === 'long' ? { type: 'ephemeral', ttl: '1h' } : { type: 'ephemeral' } }),
  ],
}

export const writeCacheControl: Format['write'] = (request, edits) => ({
  request: writeEdits(request, edits, CLAUDE_DIALECT),
  added: edits.markers.length > 0 ? [CACHE_CONTROL.name] : [],
})

/** How Claude and its hosts speak of markers when they refuse one. */
export const MENTIONS_CACHING = /prompt.?caching|cache.?(control|point)|\bttl\b/i

export function forbidMarker(block: Block): void {
  block.markable = false
  block.cuttable = false
}

/**
 * Claude refuses a marker in a message that it will clear. A system message that is given as a string must stay one:
 * a marker would make it a block for one turn only, and users have measured cache misses when that shape changes back.
 * For user and assistant messages, the vendor documents a string as shorthand for one text block.
 */
export const takesNoMarker = ({ role, content, clear_at }: Json) =>
  clear_at != null || ((role === 'system' || role === 'developer') && typeof content === 'string')

/** A tool call that running code made is not part of the model's prompt, and neither is its result. */
export const isCalledByCode = ({ caller }: Json) => caller != null && asObject(caller).type !== 'direct'

/** A deferred tool is not in the prompt, and one that only code may call is not known to be. */
export const isHiddenTool = ({ defer_loading, allowed_callers }: Json) =>
  Boolean(defer_loading) || (allowed_callers != null && !asList(allowed_callers).includes('direct'))

const CLAUDE_WITHOUT_CACHING = /anthropic\.claude-(v\d|instant|3-(haiku|sonnet|opus)|3-5-sonnet-20240620)/

/** Bedrock has no prompt caching for these older Claude models, and answers a marker with a 403. */
export const bedrockRefusesMarkers = (modelId: string) => CLAUDE_WITHOUT_CACHING.test(modelId)
