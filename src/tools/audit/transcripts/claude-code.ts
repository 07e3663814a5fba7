import { asObject, asText, isObject, type Json } from '../../../core/util/json'
import { toCounts } from '../../../vendors/formats/shared/usage'
import { SetAside } from '../../replay/problems'
import type { UsageCall } from '../calls'
import { createPositions, type Position, readCounts, requireBilled, type TranscriptFormat, toMs } from './shared'

const COUNTS = ['input_tokens', 'output_tokens', 'cache_read_input_tokens', 'cache_creation_input_tokens'] as const
const BOOKKEEPING = /^(file-history-snapshot|queue-operation|permission-mode|last-prompt|(custom|ai)-title|agent-name)$/

/** An answer has a row for each of its blocks, and a resumed session may copy them all. They share the message's id. */
function readAnswer(row: Json, { previousId, isCompacted, askedAt }: Position): UsageCall | undefined {
  const { id: messageId, model, usage, stop_reason, stop_details } = asObject(row.message)
  if (row.type !== 'assistant') return undefined
  // Claude Code writes such messages itself, for errors and interruptions.
  if (model === '<synthetic>') throw new SetAside(row.isApiErrorMessage ? 'failed' : 'not_generation')
  const id = asText(messageId ?? row.requestId ?? row.uuid) ?? null
  const counts = readCounts(asObject(usage), ...COUNTS)
  const split = readCounts(asObject(asObject(usage).cache_creation), 'ephemeral_1h_input_tokens')
  const tokens = toCounts(
    counts.input_tokens,
    counts.output_tokens,
    counts.cache_read_input_tokens,
    counts.cache_creation_input_tokens,
    split.ephemeral_1h_input_tokens,
  )
  return {
    id,
    atMs: toMs(askedAt ?? row.timestamp),
    model: asText(model),
    usage: requireBilled(tokens),
    terms: [{ usage, stop_reason, stop_details }],
    isPartial: stop_reason === null,
    ...(previousId !== id && { previousId, isCompacted }),
  }
}

/** The files under ~/.claude/projects. Subagents have files of their own, or in older releases share their parent's. */
export const claudeCode: TranscriptFormat = {
  recognizes: (row) =>
    'parentUuid' in row ||
    (/^(user|assistant)$/.test(String(row.type)) && isObject(row.message)) ||
    // Some files hold only titles and snapshots.
    ('type' in row && 'leafUuid' in row) ||
    BOOKKEEPING.test(String(row.type)),
  open() {
    const positions = createPositions()
    return (row) => {
      const agent = `agent ${row.sessionId} ${row.isSidechain ? row.agentId : 'main'}`
      const parent = asText(row.parentUuid ?? row.logicalParentUuid)
      const startsSubagent = row.isSidechain && row.type === 'user' && row.parentUuid === null && !row.agentId
      let position = startsSubagent ? {} : (positions.get(parent ?? agent) ?? positions.get(agent) ?? {})
      try {
        if (row.type === 'user') position = { ...position, askedAt: row.timestamp }
        if (row.subtype === 'compact_boundary' || row.isCompactSummary) position = { ...position, isCompacted: true }
        // A progress row repeats a subagent's message, and is all that is left of it if the subagent's file is gone.
        if (row.type === 'progress') return readAnswer(asObject(asObject(row.data).message), {})
        const call = readAnswer(row, position)
        if (call) position = { previousId: call.id ?? undefined }
        return call
      } finally {
        // A row that is skipped still links the rows around it.
        positions.set(agent, position).set(asText(row.uuid) ?? agent, position)
      }
    }
  },
}
