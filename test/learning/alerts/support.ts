import { createHash } from 'node:crypto'
import { VendorSimulator } from '../../support/vendor/simulator'
import { MINUTE, SECOND, times, user } from '../../tools/simulator/support'
import { paragraphs, prose, question, request } from '../findings/support'
import { history, IN_MEMORY, lab } from '../optimizer/learning/support'

export const RULES = paragraphs(12, 'rules')
const TOOLS = times(8, (at) => [`tool_${at}`, prose(400, at)])

/** Kinds of application. Each builds call number `call` around a system prompt. */
export const APPLICATIONS = {
  'a help desk': (system, call) => ({ system, messages: [question(call)] }),
  'an agent with large tools': (system, call) => ({
    tools: TOOLS,
    system,
    messages: history(`task ${Math.floor(call / 17)}`, call % 17),
  }),
  'short chats, interleaved': (system, call) => ({
    system,
    messages: history(`chat ${call % 3} ${Math.floor(call / 15)}`, Math.floor(call / 3) % 5),
  }),
  'retrieval, where half of a prompt is new': (system, call) => ({
    system,
    messages: [user(`${prose(1500 + (call % 5) * 600, `passage ${call}`)}\n\n${question(call).content}`)],
  }),
}

/** An application whose alerts are collected. `run` sends more calls, with the system prompt that `write` gives. */
export function watched(model, make = APPLICATIONS['a help desk'], options = {}) {
  const alerts = []
  const world = lab({ ...IN_MEMORY, onAlert: (alert) => alerts.push(alert), ...options })
  let call = 0
  async function run(count, write = (_) => RULES, { pause = 20 * SECOND, through = world.g } = {}) {
    for (const end = call + count; call < end; call++) {
      await world.send(request(model, make(write(call), call)), pause, through)
    }
    await world.wait(MINUTE)
  }
  /** From now on, this share of the calls reaches a machine whose cache is empty. */
  function missAtRandom(share, seed = 0) {
    const warm = world.vendor.simulator
    const isMiss = () => createHash('sha256').update(`${seed} ${call}`).digest().readUInt32BE() < share * 2 ** 32
    const bill = (format, params, now) => {
      const usual = warm.bill(format, params, now)
      return isMiss() ? new VendorSimulator().bill(format, params, now) : usual
    }
    Object.assign(world.vendor, { simulator: { bill } })
  }
  const standing = async () => (await world.g.telemetry.getAlerts()).alerts
  return { ...world, alerts, run, missAtRandom, standing }
}
