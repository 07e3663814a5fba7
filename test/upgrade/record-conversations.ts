// The part of record.ts that fills the record of forms.
import { Garner } from '../../src/index'
import { respond, VendorSimulator } from '../support/vendor/simulator'
import { CONVERSATIONS, countOpeningBlocks } from './traffic'

const PAUSE_MS = 20_000
/** Enough for a call site to be cut under either setting, where the release cuts it at all. */
const OPENINGS = 45

/** Gives the next turn of each format's first and last conversation, and the blocks that its opening went out in. */
export async function recordConversations(clock, options) {
  const simulator = new VendorSimulator()
  const g = new Garner(options)
  const conversations = []
  for (const [format, { turns, open, reply }] of Object.entries(CONVERSATIONS)) {
    for (let index = 0; index < OPENINGS; index++, clock.now += PAUSE_MS) {
      const params = open(index)
      let blocks = 0
      const { response } = await g.call(params, (sent) => {
        blocks = countOpeningBlocks(format, sent)
        return respond(format, sent, simulator.bill(format, sent, clock.now), { id: String(clock.now) })
      })
      await g.flush()
      if (index === OPENINGS - 10)
        for (const { provider, model } of await listModels(g)) await g.optimization.trigger(provider, model)
      const next = { ...params, [turns]: [...params[turns], ...reply(response), { role: 'user', content: 'Why?' }] }
      if (index === 0 || index === OPENINGS - 1) conversations.push({ format, blocks, next })
    }
  }
  await g.close()
  return conversations
}

const listModels = async (g) => (await g.telemetry.getCostBreakdown()).cost_breakdown
