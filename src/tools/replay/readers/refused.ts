import { WrongFormat } from '../problems'
import type { LogReader } from './types'

/** The requests and results of OpenAI's, Anthropic's and Bedrock's batches. */
export const batchReader: LogReader = {
  recognizes: (row) => 'custom_id' in row || ('recordId' in row && 'modelInput' in row),
  read() {
    throw new WrongFormat(
      'it belongs to a batch, whose requests have no times, and what a cache saves depends on the gaps between calls. Replay a log of live calls',
    )
  },
}
