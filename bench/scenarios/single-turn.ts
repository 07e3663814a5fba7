import { arrivals, MINUTE, SECOND, times, user } from './parts'
import type { Traffic } from './types'

/** Fixed instructions, then passages that each question draws from a library. */
export const rag: Traffic = (random, count) => {
  const system = random.text(1600)
  const library = times(500, () => random.text(random.around(450, 0.3)))
  return arrivals(random, count, 15 * SECOND, (atMs) => {
    const passages = times(5, () => random.pick(library))
    return { atMs, system, turns: [user([...passages, random.text(25)].join('\n\n'))] }
  })
}

/** A template and a document, joined in one string. */
export const template: Traffic = (random, count) => {
  const instructions = random.text(2400)
  return arrivals(random, count, 15 * SECOND, (atMs) => ({
    atMs,
    turns: [user(`${instructions}\n\n${random.text(random.around(900))}`)],
  }))
}

/** A template whose input follows a single newline, so that no paragraph ends where calls part. */
export const templateLine: Traffic = (random, count) =>
  template(random, count).map((call) => ({
    ...call,
    turns: call.turns.map(({ text }) => user(text.replaceAll('\n\n', '\n'))),
  }))

/** Documents that never come back, so every write is wasted. */
export const oneOff: Traffic = (random, count) => {
  const system = random.text(60)
  return arrivals(random, count, 20 * SECOND, (atMs) => ({
    atMs,
    system,
    turns: [user(random.text(random.around(3500)))],
  }))
}

/** A scheduled job, whose gap outlasts Claude's short TTL. */
export const tenMinuteJob: Traffic = (random, count) => {
  const system = random.text(5000)
  return times(count, (run) => ({
    atMs: run * 10 * MINUTE + random.between(0, 5 * SECOND),
    system,
    turns: [user(random.text(random.around(500)))],
  }))
}

/** Several questions about one document, sent too close together to read each other's writes. */
export const bursts: Traffic = (random, count) => {
  const instructions = random.text(1500)
  return arrivals(random, count, 2 * MINUTE, (atMs) => {
    const system = [instructions, random.text(random.around(3000, 0.3))]
    return times(random.between(4, 10), () => ({
      atMs: atMs + random.between(0, 200),
      system,
      turns: [user(random.text(40))],
    }))
  })
}
