import type { Json } from '../../../core/util/json'
import { WrongFormat } from '../problems'
import type { LogReader } from './types'

const refuse = (recognizes: (row: Json) => boolean, reason: string): LogReader => ({
  recognizes,
  read() {
    throw new WrongFormat(reason)
  },
})

/** The requests and results of OpenAI's, Anthropic's and Bedrock's batches. */
export const batchReader = refuse(
  (row) => 'custom_id' in row || ('recordId' in row && 'modelInput' in row),
  'it belongs to a batch, whose requests have no times, and what a cache saves depends on the gaps between calls. Replay a log of live calls',
)

export const claudeCodeReader = refuse(
  (row) =>
    'parentUuid' in row ||
    ('type' in row && ('leafUuid' in row || 'sessionId' in row || row.type === 'file-history-snapshot')),
  'it is from a Claude Code transcript, which has no system prompt or tool definitions, so its requests cannot be rebuilt. Replay the log of a gateway that Claude Code calls, or a HAR',
)
