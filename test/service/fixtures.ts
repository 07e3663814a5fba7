import { createHash, randomUUID } from 'node:crypto'
import { createEmptyManifestContent } from '../../src/core/protocol/manifest'
import { ensureAccount } from '../../src/service/account'
import { migrate } from '../../src/service/database/migrations'
import { wrapSqlite } from '../../src/service/database/sqlite'
import { createService } from '../../src/service/service'
import { openDatabase } from '../../src/storage/sqlite'
import { NO_TOKENS } from '../../src/vendors/models/cost'

export const START = Date.UTC(2026, 11, 1, 12)
export const MODEL = ['anthropic', 'claude-sonnet-4-6'] as const
const USAGE = {
  input_tokens: 1000,
  output_tokens: 100,
  cache_read_tokens: 4000,
  cache_write_tokens: 3000,
  cache_write_long_tokens: 1000,
}

export const event = (fields = {}) => ({
  event_id: randomUUID(),
  timestamp: START,
  provider: MODEL[0],
  model: MODEL[1],
  blocks: [{ hash: 'head', tokens: 4000, position: 0, cached: true }],
  fingerprint: null,
  memoized: false,
  manifest_version: null,
  usage: USAGE,
  ...fields,
})

const READ = { ...NO_TOKENS, cache_read_tokens: 1_000_000 }

/** A ping that reads a million tokens, which at 0.30 a million costs this much. */
export const PING_USD = 0.3
export const ping = (fields = {}) => event({ ping: true, blocks: [], usage: READ, ...fields })

/** A call that owes half of its million read tokens to a ping. They would have been written at 3.75 a million. */
export const KEPT_WARM_USD = (3.75 - 0.3) / 2
export const keptWarm = (fields = {}) => event({ usage: READ, kept_warm_tokens: 500_000, ...fields })

export const trace = (conversation) => ({
  rules: {
    caching: 'markers',
    minTokens: 1024,
    readPrice: 0.1,
    short: { seconds: 300, price: 1.25 },
    long: { seconds: 3600, price: 2 },
  },
  site: 'site',
  shape: 'shape',
  thread: createHash('sha256').update(`${conversation}`).digest().readUIntBE(0, 6) * 32,
  depth: 0,
  after_tool: false,
  rewritable: true,
  free_markers: 4,
  spans: [[1, 4000, 0, 0, 34, 0, -1, 0]],
})

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

/** A service whose optimizer records its input and puts `state.learned` in the manifest. */
export async function open({ db = wrapSqlite(openDatabase(':memory:')), accountId = 'one', ...options } = {}) {
  const state = { now: START, learned: 1, inputs: [], errors: [], during: undefined, usualShare: 0 }
  function* optimize(input) {
    state.inputs.push(input)
    yield* state.during?.() ?? []
    const cache_train = [{ hash: 'head', tokens: state.learned, priority: 1, position: 0 }]
    return {
      manifest: { ...input.current, ...createEmptyManifestContent(input.provider, input.model), cache_train },
      usualShares: new Map(state.usualShare ? input.events.map((each) => [each, state.usualShare]) : []),
      outcome: { decision: 'adopted', events_analyzed: input.events.length, simulated: null },
    }
  }
  const scope = { db, accountId, now: () => state.now }
  await migrate(db)
  await ensureAccount(scope, accountId)
  return {
    db,
    state,
    service: createService(scope, { optimize, onError: (error) => state.errors.push(error), ...options }),
  }
}
