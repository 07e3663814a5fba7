import { asList, asObject, isBlank, isObject, type Json } from '../../../core/util/json'

/** What an answer says, as far as memoization needs to know. */
export interface Content {
  /** The answer finished normally, is not empty, and used no tool or state on the vendor's side. */
  isWhole: boolean
  callsTools: boolean
  /** Its words, without ids, thinking and signatures, which differ even when the answer does not. */
  texts: string[]
}

/** A part is its text, a call of the caller's tool, thinking, or `undefined` for anything else. */
export type AnswerPart = { text: string } | 'tool' | 'thinking' | undefined

export const toTextPart = (text: unknown): AnswerPart => (typeof text === 'string' ? { text } : undefined)

export function readTypedPart({ type, text }: Json): AnswerPart {
  if (type === 'text' || type === 'output_text') return toTextPart(text)
  if (type === 'tool_use' || type === 'function_call' || type === 'custom_tool_call') return 'tool'
  return type === 'thinking' || type === 'redacted_thinking' || type === 'reasoning' ? 'thinking' : undefined
}

const saysSomething = (part: AnswerPart) => part === 'tool' || (typeof part === 'object' && !isBlank(part.text))

/** `choices` has the parts of each alternative answer. */
export function summarize(isFinished: boolean, choices: AnswerPart[][]): Content {
  const content: Content = { isWhole: isFinished && choices.length > 0, callsTools: false, texts: [] }
  for (const parts of choices) {
    if (!parts.some(saysSomething) || parts.includes(undefined)) content.isWhole = false
    if (parts.includes('tool')) content.callsTools = true
    for (const part of parts) if (typeof part === 'object') content.texts.push(part.text)
  }
  return content
}

/** Any other ending, known or not, may mean that the answer was cut short, filtered, paused or refused. */
export const isNormalStop = (reason: unknown) =>
  typeof reason === 'string' && /^(end_turn|stop_sequence|tool_use|stop|tool_calls|function_call)$/i.test(reason)

/** How a list of Chat's choices or of Gemini's candidates ended. */
export function readChoicesEnding(choices: unknown): 'complete' | 'error' | 'open' {
  let isClosed = false
  for (const choice of asList(choices)) {
    const { finish_reason, finishReason, error } = asObject(choice)
    const reason = finish_reason ?? finishReason
    if (reason === 'error' || isObject(error)) return 'error'
    if (reason && reason !== 'FINISH_REASON_UNSPECIFIED') isClosed = true
  }
  return isClosed ? 'complete' : 'open'
}
