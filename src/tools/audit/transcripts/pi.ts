import { asObject, asText, isObject, type Json } from '../../../core/util/json'
import { toCounts } from '../../../vendors/formats/shared/usage'
import { createPositions, type Position, readCounts, requireBilled, type TranscriptFormat, toMs } from './shared'

function readAnswer(row: Json, message: Json) {
  const counts = readCounts(asObject(message.usage), 'input', 'output', 'cacheRead', 'cacheWrite')
  // The message's time is that of the call's start, and the row's that of its end.
  const atMs = toMs(message.timestamp ?? row.timestamp)
  return {
    // A fork copies its parent's messages, and older releases give them no id.
    id: `${atMs} ${message.model} ${Object.values(counts)}`,
    atMs,
    model: asText(message.model),
    provider: asText(message.provider),
    usage: requireBilled(toCounts(counts.input, counts.output, counts.cacheRead, counts.cacheWrite)),
    isPartial: message.stopReason === 'aborted',
  }
}

/** The files under ~/.pi/agent/sessions. */
export const pi: TranscriptFormat = {
  recognizes: (row) =>
    (row.type === 'session' && 'cwd' in row) ||
    (row.type === 'message' && isObject(row.message) && 'role' in row.message),
  open() {
    const positions = createPositions()
    let position: Position = {}
    return (row) => {
      position = positions.get(asText(row.parentId) ?? '') ?? (row.type === 'session' ? {} : position)
      try {
        if (row.type === 'compaction') position = { ...position, isCompacted: true }
        const message = asObject(row.message)
        if (message.role !== 'assistant') return undefined
        const call = { ...readAnswer(row, message), ...position }
        position = { previousId: call.id }
        return call
      } finally {
        // A row that is skipped still links the rows around it.
        if (typeof row.id === 'string') positions.set(row.id, position)
      }
    }
  },
}
