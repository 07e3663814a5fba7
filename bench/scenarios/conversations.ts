import { arrivals, assistant, MINUTE, SECOND, times, toolbox, user } from './parts'
import type { Random } from './random'
import type { Call, Traffic, Turn } from './types'

interface ChatShape {
  meanTurns: number
  /** The most turns that a request resends. */
  keep?: number
  answerTokens?: number
}

/** A person and the model take turns, and each request resends the history. */
export function chat(random: Random, startMs: number, head: Pick<Call, 'system' | 'tools'>, shape: ChatShape): Call[] {
  const { meanTurns, keep = Number.POSITIVE_INFINITY, answerTokens = 180 } = shape
  const history: Turn[] = []
  const calls: Call[] = []
  let atMs = startMs
  do {
    history.push(user(random.text(random.around(50))))
    calls.push({ ...head, atMs, turns: history.slice(-keep) })
    history.push(assistant(random.text(random.around(answerTokens))))
    atMs += 5 * SECOND + random.around(45 * SECOND, 0.9)
  } while (!random.chance(1 / meanTurns))
  return calls
}

/** Support chats over one long policy, a new one every `meanGapMs`. */
export const supportChat =
  (meanGapMs: number): Traffic =>
  (random, count) => {
    const head = { tools: toolbox(random, 4, 150), system: random.text(3000) }
    return arrivals(random, count, meanGapMs, (atMs) => chat(random, atMs, head, { meanTurns: 4 }))
  }

/** Quick tool loops, and between them a person who reads the result or goes to a meeting. */
export const codingAgent: Traffic = (random, count) => {
  const tools = toolbox(random, 12, 250)
  const instructions = random.text(2500)
  return arrivals(random, count, 40 * MINUTE, (startMs) => {
    const system = [instructions, random.text(400)]
    const history: Turn[] = []
    const calls: Call[] = []
    let atMs = startMs
    const send = () => calls.push({ atMs, tools, system, turns: [...history] })
    for (let tasks = random.between(2, 7); tasks > 0; tasks--) {
      history.push(user(random.text(random.around(80))))
      send()
      for (let steps = random.between(1, 12); steps > 0; steps--) {
        const id = `call_${history.length}`
        history.push(
          { role: 'tool-call', id, name: random.pick(tools).name, text: random.text(random.around(40)) },
          { role: 'tool-result', id, text: random.text(random.around(350, 0.9)) },
        )
        atMs += 2 * SECOND + random.around(6 * SECOND, 0.8)
        send()
      }
      history.push(assistant(random.text(random.around(200))))
      atMs += random.around(5 * MINUTE, 1.1)
    }
    return calls
  })
}

/** Long chats that resend only their latest turns, so the history's start keeps moving. */
export const trimmedHistory: Traffic = (random, count) => {
  const head = { system: random.text(1500) }
  const shape = { meanTurns: 20, keep: 9, answerTokens: 450 }
  return arrivals(random, count, 5 * MINUTE, (atMs) => chat(random, atMs, head, shape))
}

/** The system prompt ends with the time, so no two requests share the whole of it. */
export const clockInSystem: Traffic = (random, count) =>
  supportChat(MINUTE)(random, count).map((call) => ({
    ...call,
    system: `${call.system}\n\nThe time is ${new Date(call.atMs).toISOString().slice(11)}.`,
  }))

/** Tools gathered from several servers, in whichever order those answered. */
export const shuffledTools: Traffic = (random, count) => {
  const tools = toolbox(random, 14, 250)
  const system = random.text(1200)
  return arrivals(random, count, 40 * SECOND, (atMs) =>
    chat(random, atMs, { tools: random.shuffled(tools), system }, { meanTurns: 2 }),
  )
}

/** A short block about the customer stands ahead of the long blocks that everyone shares. */
export const customerFirst: Traffic = (random, count) => {
  const shared = [random.text(2200), random.text(1400)]
  return arrivals(random, count, 40 * SECOND, (atMs) =>
    chat(random, atMs, { system: [random.text(120), ...shared] }, { meanTurns: 2 }),
  )
}

/** Each tenant has its own prompt. The busiest calls every few minutes, and the quietest hours apart. */
export const tenants: Traffic = (random, count) => {
  const prompts = times(30, () => random.text(random.between(1500, 5000)))
  return arrivals(random, count, MINUTE, (atMs) =>
    chat(random, atMs, { system: random.pickPopular(prompts) }, { meanTurns: 1.3 }),
  )
}
