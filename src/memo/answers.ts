import { bytesOf, type Fields, fieldsOf, itemsOf } from './values'

/** What a vendor's response amounts to. */
export interface Answer {
  /** Finished normally, with something in it, and with nothing that the vendor ran or keeps. */
  isWhole: boolean
  callsTools: boolean
  /** What it says, without ids, thinking and signatures, which differ even when the answer does not. */
  texts: string[]
  /** The response's usage fields, in the vendor's own spelling. */
  billing: Fields
}

type Content = Omit<Answer, 'billing'>

/** A part is its text, a call of the caller's tool, thinking, or `undefined` for anything else. */
type Part = { text: string } | 'tool' | 'thinking' | undefined

const textPart = (text: unknown): Part => (typeof text === 'string' ? { text } : undefined)

function answerOf(isFinished: boolean, choices: Part[][]): Content {
  const says = (part: Part) => part === 'tool' || (typeof part === 'object' && /\S/.test(part.text))
  const parts = choices.flat()
  return {
    isWhole: isFinished && choices.length > 0 && choices.every((own) => own.some(says)) && !parts.includes(undefined),
    callsTools: parts.includes('tool'),
    texts: parts.flatMap((part) => (typeof part === 'object' ? part.text : [])),
  }
}

/** Any other ending, known or not, may mean that the answer was cut short, filtered, paused or refused. */
const isNormalStop = (reason: unknown) =>
  typeof reason === 'string' && /^(end_turn|stop_sequence|tool_use|stop|tool_calls|function_call)$/i.test(reason)

/** OpenRouter maps its upstream's endings onto a few of its own, and passes the original on beside it. */
function isFinishedChoice({ finish_reason, finishReason, native_finish_reason: upstream, error }: Fields): boolean {
  const isNormalUpstream = upstream == null || upstream === 'completed' || isNormalStop(upstream)
  return !error && isNormalUpstream && isNormalStop(finish_reason ?? finishReason)
}

/** A response of the Responses API can be completed while one of its items is not. */
const isFinishedItem = ({ status }: Fields) => status == null || status === 'completed'

/** Signs that a response failed or left state at the vendor. A callback can bring that about with fields of its own. */
const TROUBLE = ['error', 'incomplete_details', 'container', 'conversation', 'previous_response_id', 'background']

function typedPart({ type, text }: Fields): Part {
  if (type === 'text' || type === 'output_text') return textPart(text)
  if (type === 'tool_use' || type === 'function_call' || type === 'custom_tool_call') return 'tool'
  return type === 'thinking' || type === 'redacted_thinking' || type === 'reasoning' ? 'thinking' : undefined
}

function chatParts(choice: Fields): Part[] {
  const { content, refusal, audio, tool_calls, toolCalls, function_call } = fieldsOf(choice.message)
  if (refusal || audio) return [undefined]
  const parts = typeof content === 'string' ? [{ text: content }] : itemsOf(content).map(typedPart)
  return function_call || itemsOf(tool_calls ?? toolCalls).length > 0 ? [...parts, 'tool'] : parts
}

const responsesParts = (item: Fields) =>
  item.type === 'message' ? itemsOf(item.content).map(typedPart) : [typedPart(item)]

const conversePart = ({ text, toolUse, reasoningContent }: Fields): Part =>
  toolUse ? 'tool' : reasoningContent ? 'thinking' : textPart(text)

const geminiPart = ({ text, thought, functionCall, inlineData }: Fields): Part =>
  functionCall ? 'tool' : thought ? 'thinking' : textPart(text ?? fieldsOf(inlineData).data)

export function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

function readContent(response: Fields): Content | undefined {
  const { content, choices, output, candidates, stopReason } = response
  if (Array.isArray(content)) return answerOf(isNormalStop(response.stop_reason), [itemsOf(content).map(typedPart)])
  if (Array.isArray(choices)) return answerOf(itemsOf(choices).every(isFinishedChoice), itemsOf(choices).map(chatParts))
  if (Array.isArray(output)) {
    const isFinished = response.status === 'completed' && itemsOf(output).every(isFinishedItem)
    return answerOf(isFinished, [itemsOf(output).flatMap(responsesParts)])
  }
  if (stopReason !== undefined)
    return answerOf(isNormalStop(stopReason), [itemsOf(fieldsOf(fieldsOf(output).message).content).map(conversePart)])
  // Gemini answers a blocked prompt with no candidates at all.
  if (fieldsOf(response.promptFeedback).blockReason) return answerOf(false, [])
  if (!Array.isArray(candidates)) return undefined
  return answerOf(
    itemsOf(candidates).every(({ finishReason, continuationToken }) => finishReason === 'STOP' && !continuationToken),
    itemsOf(candidates).map((one) => itemsOf(fieldsOf(one.content).parts).map(geminiPart)),
  )
}

/** Read by its own shape. Undefined for anything that is not a vendor's whole response, such as a stream. */
export function readAnswer(response: unknown): Answer | undefined {
  // Own fields only: on a framework's result, inherited getters start work and make promises that nobody would handle.
  const fields = { ...fieldsOf(response) }
  const content = readContent(fields)
  // Bedrock's InvokeModel gives Claude's response as bytes.
  if (!content)
    return ArrayBuffer.isView(fields.body) ? readAnswer(tryParseJson(bytesOf(fields.body).toString())) : undefined
  return {
    ...content,
    isWhole: content.isWhole && !TROUBLE.some((name) => fields[name]),
    billing: { usage: fields.usage, usageMetadata: fields.usageMetadata },
  }
}
