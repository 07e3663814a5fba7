import { asCount, asList, asObject, type Json } from '../../core/util/json'
import { MAX_TOKENS } from '../formats/usage'
import type { MediaTokens } from '../models/bill'

/** Gemini lists a count for each modality. */
function countModality(details: unknown, modality: string): number {
  const entry = asList(details).find((each) => asObject(each).modality === modality)
  return asCount(asObject(entry).tokenCount) ?? 0
}

/** The tokens in a usage object that are not billed as text, or undefined where it has none. */
export function readMediaTokens(usage: Json): MediaTokens | undefined {
  const inputDetails = usage.prompt_tokens_details ?? usage.input_tokens_details
  const outputDetails = usage.completion_tokens_details ?? usage.output_tokens_details
  const modalities = usage.promptTokensDetails ?? usage.cacheTokensDetails ?? usage.candidatesTokensDetails
  if (!inputDetails && !outputDetails && !modalities) return undefined
  const input = asObject(inputDetails)
  const output = asObject(outputDetails)
  const audioRead =
    asCount(asObject(input.cached_tokens_details).audio_tokens) ?? countModality(usage.cacheTokensDetails, 'AUDIO')
  const counts: Required<MediaTokens> = {
    audio_input: (asCount(input.audio_tokens) ?? countModality(usage.promptTokensDetails, 'AUDIO')) - audioRead,
    audio_cache_read: audioRead,
    audio_output: asCount(output.audio_tokens) ?? countModality(usage.candidatesTokensDetails, 'AUDIO'),
    image_output: asCount(output.image_tokens) ?? countModality(usage.candidatesTokensDetails, 'IMAGE'),
    video_output: countModality(usage.candidatesTokensDetails, 'VIDEO'),
  }
  const present = Object.entries(counts).filter(([, tokens]) => tokens > 0 && tokens <= MAX_TOKENS)
  return present.length > 0 ? Object.fromEntries(present) : undefined
}
