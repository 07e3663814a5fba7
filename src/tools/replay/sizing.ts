import { count } from '../../core/reports/figures'
import { asObject, isBlank } from '../../core/util/json'
import { sum } from '../../core/util/numbers'
import { type Block, CHARS_PER_TOKEN, VendorRejection, VendorSimulator } from '../simulator'
import type { Note } from './notes'
import { Skip } from './problems'
import type { Target } from './target'

/** Below this share of the estimate, a count would mean ten characters a token, which no text reaches. */
const LEAST_RATIO = 0.4
/** Vendors add tokens that no request shows: a few for the call, and instructions of their own where it has tools. */
const HIDDEN_TOKENS = { call: 50, tools: 800 }
/** How far a tokenizer may exceed the generous count of `countGenerously`. */
const MARGIN = 1.5

export const incomplete = (reason: string) =>
  new Skip(`its prompt is not whole: ${reason}. Have the logger keep whole prompts`, 'INCOMPLETE_PROMPT')

/** This only measures requests and keeps no state, so all calls can share it. */
const reader = new VendorSimulator()

const toText = ({ content }: Block) => (typeof content === 'string' ? content : JSON.stringify(content))

/** An upper estimate: each character but letters and spaces is a token, so that digits or Chinese don't look truncated. */
function countGenerously(text: string): number {
  const signs = text.replace(/[a-z ]+/gi, '').length
  return signs + (text.length - signs) / 3.5
}

/** Whether the vendor may count far more for a block than it shows: a file, a thought or a tool that the vendor defines. */
function mayHideTokens({ media, part, signature, content }: Block): boolean {
  const { type, description, input_schema, parameters, function: declared, toolSpec, name } = asObject(content)
  const isOwnTool =
    (description ?? input_schema ?? parameters ?? declared ?? toolSpec ?? (type ? undefined : name)) != null
  if (part === 'tools') return !isOwnTool
  return media === true || signature !== undefined || /^(reasoning|item_reference|document)$/.test(String(type))
}

function measure({ format, params }: Target) {
  try {
    const { tokens, blocks } = reader.measure(format, params, 0)
    return { tokens, blocks: blocks.map(({ block }) => block) }
  } catch (error) {
    // The request is refused when it is billed, with the vendor's reason.
    if (error instanceof VendorRejection) return undefined
    throw error
  }
}

export interface Size {
  /** The logged tokens for each one that is estimated from the text. */
  tokenScale?: number
  /** The prompt's true length, where the request stands for only a part of it. */
  inputTokens?: number
  /** Whether the logged count of the prompt can be believed. */
  isCounted: boolean
}

/** Fits the estimate of a prompt to its logged count. Throws a `Skip` where the text can't be the whole prompt. */
export function sizePrompt(target: Target, promptTokens: number | undefined, notes: Set<Note>): Size {
  const { hidesPrompt } = target.route
  if (hidesPrompt && target.format === 'gemini' && promptTokens === undefined) {
    throw incomplete('a part is in an explicit cache, and the log has no usage to show its size')
  }
  if (hidesPrompt) return { isCounted: promptTokens !== undefined }
  const measured = measure(target)
  if (!measured) return { isCounted: false }
  const { tokens, blocks } = measured
  const turns = blocks.filter(({ part }) => part === 'messages')
  if (turns.length > 0 && turns.every((block) => isBlank(toText(block)))) throw incomplete('its messages are empty')
  if (promptTokens === undefined || tokens === 0) return { isCounted: false }

  const texts = blocks.filter(({ media }) => !media).map(toText)
  const textTokens = sum(texts, (text) => text.length) / CHARS_PER_TOKEN
  // Vendors rewrite a tool's schema, and Gemini counts a deep one at a small share of its JSON.
  const proseChars = blocks.reduce(
    (sum, block) => sum + (block.media || block.part === 'tools' ? 0 : toText(block).length),
    0,
  )
  if (promptTokens < LEAST_RATIO * Math.min(tokens, proseChars / CHARS_PER_TOKEN)) {
    notes.add('USAGE_TOO_LOW')
    return { isCounted: false }
  }
  const fitted = { tokenScale: promptTokens / tokens, isCounted: true }
  const hidden = blocks.some(({ part }) => part === 'tools') ? HIDDEN_TOKENS.tools : HIDDEN_TOKENS.call
  if (promptTokens <= MARGIN * tokens + hidden) return fitted
  const extra = sum(texts, countGenerously) - textTokens
  if (promptTokens <= MARGIN * (tokens + extra) + hidden) return fitted
  const { web_search_options, mcp_servers } = target.params
  if (!blocks.some(mayHideTokens) && !web_search_options && !mcp_servers) {
    throw incomplete(`the log counts ${count(promptTokens)} tokens, and has text for about ${count(tokens)}`)
  }
  notes.add('UNSEEN_INPUT')
  return { inputTokens: promptTokens, isCounted: true }
}
