import { bytesOf, type Fields, fieldsOf, itemsOf } from './values'

/** What a vendor's response amounts to. */
export interface Answer {
  /** Finished normally, with something in it, and with nothing that the vendor ran or keeps. */
  isWhole: boolean
  callsTools: boolean
  /** What it says, without ids, thinking and signatures, which differ even when the answer does not. */
  texts: string[]
}

/** A part is its text, a call of the caller's tool, thinking, or `undefined` for anything else. */
type Part = { text: string } | 'tool' | 'thinking' | undefined

const textPart = (text: unknown): Part => (typeof text === 'string' ? { text } : undefined)

function answerOf(isFinished: boolean, choices: Part[][]): Answer {
  const says = (part: Part) => part === 'tool' || (typeof part === 'object' && /\S/.test(part.text))
  const parts = choices.flat()
  return {
    isWhole: isFinished && choices.length > 0 && choices.every((own) => own.some(says)) && !parts.includes(undefined),
    callsTools: parts.includes('tool'),
    texts: parts.flatMap((part) => (typeof part === 'object' ? part.text : [])),
  }
}

const isNormalStop = (reason: unknown) =>
  /^(end_turn|stop_sequence|tool_use|stop|tool_calls|function_call)$/i.test(String(reason))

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

export function parsedOrUndefined(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** Read by its own shape. Undefined for anything that is not a vendor's whole response, such as a stream. */
export function readAnswer(response: unknown): Answer | undefined {
  // Own fields only: on a framework's result, inherited getters start work and make promises that nobody would handle.
  const rest = { ...fieldsOf(response) }
  const { content, choices, output, candidates, body, error } = rest
  if (Array.isArray(content)) {
    return answerOf(!error && !rest.container && isNormalStop(rest.stop_reason), [itemsOf(content).map(typedPart)])
  }
  if (Array.isArray(choices)) {
    const isFinished = itemsOf(choices).every((choice) => isNormalStop(choice.finish_reason ?? choice.finishReason))
    return answerOf(!error && isFinished, itemsOf(choices).map(chatParts))
  }
  if (Array.isArray(output))
    return answerOf(!error && rest.status === 'completed', [itemsOf(output).flatMap(responsesParts)])
  if (rest.stopReason !== undefined) {
    return answerOf(isNormalStop(rest.stopReason), [
      itemsOf(fieldsOf(fieldsOf(output).message).content).map(conversePart),
    ])
  }
  if (Array.isArray(candidates)) {
    const isFinished = itemsOf(candidates).every(({ finishReason }) => finishReason === 'STOP')
    return answerOf(
      isFinished,
      itemsOf(candidates).map((one) => itemsOf(fieldsOf(one.content).parts).map(geminiPart)),
    )
  }
  // Bedrock's InvokeModel gives Claude's response as bytes.
  return ArrayBuffer.isView(body) ? readAnswer(parsedOrUndefined(bytesOf(body).toString())) : undefined
}
