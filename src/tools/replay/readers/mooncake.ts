import { asCount } from '../../../core/util/json'
import { Skip } from '../problems'
import type { LogReader } from './types'

/** A trace has one id for each block of this many tokens. */
export const BLOCK_TOKENS = 512

/** Each block becomes 2 KB of made-up text, so this keeps one request to about 40 MB. */
const MAX_BLOCKS = 20_000

export const mooncakeReader: LogReader = {
  name: 'a Mooncake trace',
  recognizes: (row) => row.request === undefined && ('hash_ids' in row || 'input_length' in row),
  timeUnit: 'ms',
  read({ timestamp, input_length, output_length, hash_ids }) {
    const [inputTokens, outputTokens] = [asCount(input_length), asCount(output_length)]
    if (!inputTokens) throw new Skip('its input_length is not a number above 0')
    if (outputTokens === undefined) throw new Skip('its output_length is not a number of 0 or more')
    if (!Array.isArray(hash_ids) || hash_ids.length === 0 || !hash_ids.every(Number.isInteger)) {
      throw new Skip('its hash_ids is not a list of whole numbers')
    }
    if (Math.abs(hash_ids.length - inputTokens / BLOCK_TOKENS) > 1 || hash_ids.length > MAX_BLOCKS) {
      throw new Skip(`its hash_ids should have one id for each ${BLOCK_TOKENS} tokens, and ${MAX_BLOCKS} at most`)
    }
    return { timestamp, trace: { inputTokens, outputTokens, blockIds: hash_ids } }
  },
}
