import { asList, asObject, asText, isBlank, type Json } from '../../core/util/json'
import { readAnswer } from '../../sdk/memo/answers'
import { type Answer, CHARS_PER_TOKEN } from '../simulator'
import type { Note } from './notes'
import { findOmission, isPlaceholder } from './omissions'
import { listTexts } from './response'

/** What the simulated model is to answer, as far as the log tells. */
export interface LoggedAnswer {
  answer: Answer
  /** False where the log does not show how long the answer was. */
  hasOutput: boolean
  /** False where the real answer may have been one that Garner never memoizes. */
  mayMemoize: boolean
}

const offersTools = ({ tools, functions, config, toolConfig, body }: Json): boolean =>
  asList(tools ?? functions ?? asObject(config).tools ?? asObject(toolConfig).tools).length > 0 ||
  (body !== undefined && offersTools(asObject(body)))

/** Undefined where the answer has no words, or has lost an unknown number of them. */
function estimateOutput(text: string): number | undefined {
  const { chars } = findOmission(text) ?? { chars: 0 }
  return isBlank(text) || chars === undefined ? undefined : Math.ceil((text.length + chars) / CHARS_PER_TOKEN)
}

interface Logged {
  request: Json
  /** As `unpackResponse` gives it. */
  response: Json | Json[]
  outputTokens: number | undefined
}

/** A missing answer is made up with a serial number in it, since identical made-up answers would be memoized. */
export function readLoggedAnswer(logged: Logged, serial: number, notes: Set<Note>): LoggedAnswer {
  const { request, response } = logged
  const read = readAnswer(response)
  const texts = read?.texts ?? listTexts(response)
  const text = texts.some(isPlaceholder) ? '' : texts.join('')
  const isKept = !texts.some(findOmission)
  const outputTokens = logged.outputTokens ?? estimateOutput(text)
  if (logged.outputTokens === undefined && outputTokens !== undefined) notes.add('ESTIMATED_OUTPUT')
  const id = [response].flat().map((event) => asText(event.id ?? asObject(event.response).id))
  return {
    answer: {
      text: read && isKept ? text : `Answer ${serial}.`,
      outputTokens: outputTokens ?? 0,
      // So that a later `previous_response_id` finds its conversation.
      id: id.find(Boolean)?.replace(/^resp_/, ''),
      ...(read?.callsTools && { toolCall: { name: 'tool' } }),
    },
    hasOutput: outputTokens !== undefined,
    mayMemoize: read
      ? read.isWhole && isKept
      : !Array.isArray(response) && !asObject(response).error && !offersTools(request),
  }
}
