import { anthropic } from './anthropic'
import { bedrockConverse } from './bedrock-converse'
import { bedrockInvoke } from './bedrock-invoke'
import { gemini } from './gemini'
import { openAiChat } from './openai-chat'
import { openAiResponses } from './openai-responses'
import type { Format } from './shared/types'

/** Every request format. Where two would claim a request or an answer, the earlier one has it. */
export const FORMATS: Format[] = [anthropic, openAiChat, openAiResponses, bedrockConverse, bedrockInvoke, gemini]

/** Gathers one member of every format, without repeats, for code that meets any format. Call it once, at load. */
export const gather = <T>(pick: (format: Format) => T | T[] | undefined): T[] => [
  ...new Set(FORMATS.flatMap((format) => pick(format) ?? [])),
]
