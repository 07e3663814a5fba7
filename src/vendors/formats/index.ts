import { anthropic } from './anthropic'
import { bedrockConverse } from './bedrock-converse'
import { bedrockInvoke } from './bedrock-invoke'
import { gemini } from './gemini'
import { openAiChat } from './openai-chat'
import { openAiResponses } from './openai-responses'
import type { Format } from './shared/types'

/** Every request format. If two formats match a request or an answer, the one listed first is used. */
export const FORMATS: Format[] = [anthropic, openAiChat, openAiResponses, bedrockConverse, bedrockInvoke, gemini]

/** Collects one member from every format, without repeats. It is slow, so call it once, when a module loads. */
export const gather = <T>(pick: (format: Format) => T | T[] | undefined): T[] => [
  ...new Set(FORMATS.flatMap((format) => pick(format) ?? [])),
]
