import { asObject, asText, isObject, type Json } from '../../../core/util/json'
import { toCounts } from '../../../vendors/formats/shared/usage'
import { SetAside } from '../../replay/problems'
import { type Position, readCounts, requireBilled, type TranscriptFormat, toMs } from './shared'

const COUNTS = ['input_tokens', 'cached_input_tokens', 'cache_write_input_tokens', 'output_tokens'] as const
const ROW_TYPES = /^(session_meta|turn_context|response_item|event_msg|compacted)$/

const readTotals = (usage: unknown) => readCounts(asObject(usage), ...COUNTS)
type Totals = ReturnType<typeof readTotals>

/** A running total that has fallen was started again. */
function subtract(total: Totals, earlier: Totals): Totals {
  if (COUNTS.some((name) => total[name] < earlier[name])) return total
  return readTotals(Object.fromEntries(COUNTS.map((name) => [name, total[name] - earlier[name]])))
}

/** The input includes what was cached, and the output includes reasoning. */
function toUsage({
  input_tokens,
  cached_input_tokens: read,
  cache_write_input_tokens: written,
  output_tokens,
}: Totals) {
  return toCounts(input_tokens - read - written, output_tokens, read, written)
}

/** The files under ~/.codex/sessions. */
export const codex: TranscriptFormat = {
  recognizes: (row) => ROW_TYPES.test(String(row.type)) && isObject(row.payload),
  open(roots) {
    let session: { root?: string; provider?: string } | undefined
    let context: Json = {}
    let position: Position = {}
    let earlier = readTotals({})

    function readSession(meta: Json) {
      const [id, parent] = [asText(meta.id), asText(meta.forked_from_id)]
      const root = parent ? (roots.get(parent) ?? parent) : id
      if (id && parent && root) roots.set(id, root)
      return { root, provider: asText(meta.model_provider) }
    }

    return (row) => {
      const payload = asObject(row.payload)
      if (row.type === 'session_meta') session = readSession(payload)
      if (row.type === 'turn_context') context = payload
      if (row.type === 'compacted') position = { ...position, isCompacted: true }
      if (payload.type !== 'token_count' || !isObject(payload.info)) return undefined

      const { total_token_usage, last_token_usage } = payload.info
      const total = readTotals(total_token_usage ?? last_token_usage)
      // Codex repeats its counts whenever it hears of rate limits.
      if (total_token_usage && COUNTS.every((name) => total[name] === earlier[name])) throw new SetAside('duplicates')
      // The call's own counts come first, because a fork's total starts from its parent's.
      const own = last_token_usage ? readTotals(last_token_usage) : subtract(total, earlier)
      earlier = total
      // A fork copies its parent's rows with new times, so within a family of sessions the total identifies a call.
      const scope = (total_token_usage && session?.root) || row.timestamp
      const call = {
        id: `${scope} ${Object.values(total)}`,
        atMs: toMs(row.timestamp),
        model: asText(context.model),
        provider: session?.provider,
        usage: requireBilled(toUsage(own)),
        terms: [{ service_tier: asText(context.service_tier) }],
        ...position,
      }
      position = { previousId: call.id }
      return call
    }
  },
}
