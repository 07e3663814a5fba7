import { count, counted } from '../../../core/reports/figures'
import type { Json } from '../../../core/util/json'
import { countPromptTokens, type TokenCounts } from '../../../vendors/models/cost'
import { boundRequest } from '../budget'
import { buildMarkedProbe, MAX_MARKERS, NEARLY_ALL } from './caching'
import { fail, NEEDS_CACHE, type PlanCheck, pass, skip } from './check'

const CURE = { keepWarm: false } as const

function findFault(usage: TokenCounts | null): string | undefined {
  if (!usage) return 'came back with no token counts'
  const { output_tokens: output, cache_read_tokens: read, cache_write_tokens: written } = usage
  if (output > 0) return `was answered, and billed for ${counted(output, 'output token')}`
  const all = countPromptTokens(usage)
  if (written === 0 && read >= NEARLY_ALL * all) return undefined
  return `read ${count(read)} of its ${count(all)} tokens, and wrote ${count(written)}`
}

export const planPing: PlanCheck = (target, text) => {
  const { pings } = target.api.format
  if (!pings) return 'Garner sends no pings through this API.'
  // Garner keeps a conversation warm with its whole request, and a shared prefix with one that ends at a marker.
  const buildPings = (request: Json) =>
    [
      ['A whole ping', pings.build(request) as Json],
      ["An opening's ping", pings.build(request, 1) as Json],
    ] as const
  const sample = buildMarkedProbe(target, text, MAX_MARKERS)
  // A host that does not know pings may answer one.
  const bound = (ping: Json) => boundRequest(ping, sample.allowance.outputTokens)
  return {
    allowances: buildPings(sample.request).map(([, ping]) => bound(ping)),
    ifRefused: CURE,
    async run({ sender, evidence: { write, isRead } }) {
      if (!write || !isRead) return skip(NEEDS_CACHE)
      for (const [name, ping] of buildPings(write.request)) {
        const fault = findFault((await sender.post({ request: ping, allowance: bound(ping) })).usage)
        if (fault) return fail(`${name} ${fault}.`, CURE)
      }
      return pass("A whole ping and an opening's ping were billed as reads, with no write and no output.")
    },
  }
}
