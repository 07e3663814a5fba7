import type { MediaTokens } from '../models/bill'
import { countOf, type Json, listOf, objectOf } from './json'
import { MAX_TOKENS } from './usage'

/** Gemini lists a count for each modality. */
function countModality(details: unknown, modality: string): number {
  const entry = listOf(details).find((each) => objectOf(each).modality === modality)
  return countOf(objectOf(entry).tokenCount) ?? 0
}

/** The tokens in a usage object that are not billed as text, or undefined where it has none. */
export function readMediaTokens(usage: Json): MediaTokens | undefined {
  const input = objectOf(usage.prompt_tokens_details ?? usage.input_tokens_details)
  const output = objectOf(usage.completion_tokens_details ?? usage.output_tokens_details)
  const audioRead =
    countOf(objectOf(input.cached_tokens_details).audio_tokens) ?? countModality(usage.cacheTokensDetails, 'AUDIO')
  const counts: Required<MediaTokens> = {
    audio_input: (countOf(input.audio_tokens) ?? countModality(usage.promptTokensDetails, 'AUDIO')) - audioRead,
    audio_cache_read: audioRead,
    audio_output: countOf(output.audio_tokens) ?? countModality(usage.candidatesTokensDetails, 'AUDIO'),
    image_output: countOf(output.image_tokens) ?? countModality(usage.candidatesTokensDetails, 'IMAGE'),
    video_output: countModality(usage.candidatesTokensDetails, 'VIDEO'),
  }
  const present = Object.entries(counts).filter(([, tokens]) => tokens > 0 && tokens <= MAX_TOKENS)
  return present.length > 0 ? Object.fromEntries(present) : undefined
}
