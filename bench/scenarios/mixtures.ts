import { chat } from './conversations'
import { arrivals, assistant, followedBy, inOrder, MINUTE, SECOND, user } from './parts'
import { oneOff, template } from './single-turn'
import type { Traffic } from './types'

/** Two untagged call sites on one model. Writing the first message pays at one, and never at the other. */
export const oppositeSites: Traffic = (random, count) => {
  const discuss = random.text(1200)
  const classify = random.text(1200)
  return arrivals(random, count, 25 * SECOND, (atMs) => {
    const document = random.text(random.around(3000, 0.3))
    if (random.chance(0.75)) return { atMs, system: classify, turns: [user(document)] }
    return chat(random, atMs, { system: discuss }, { meanTurns: 5 }).map((call) => ({
      ...call,
      turns: call.turns.with(0, user(document)),
    }))
  })
}

/** A deploy replaces the template half way. */
export const deploy: Traffic = (random, count) =>
  followedBy(template(random, Math.floor(count / 2)), template(random, Math.ceil(count / 2)))

/** A template that looks single-turn for a long time, until a few of its thoughts come back. */
export const lateFollowUps: Traffic = (random, count) => {
  const openings = template(random, count)
  const followUps = openings
    .slice(Math.floor(count / 5))
    .filter(() => random.chance(0.05))
    .map(({ atMs, turns }) => ({
      atMs: atMs + random.around(60 * MINUTE, 0.2),
      turns: [...turns, assistant(random.text(200)), user(random.text(40))],
    }))
  return inOrder([...openings, ...followUps]).slice(0, count)
}

/** One call site sends one-off documents, and from half way holds conversations about them. */
export const changeOfKind: Traffic = (random, count) => {
  const before = oneOff(random, Math.floor(count / 2))
  const system = before[0]?.system
  const after = arrivals(random, Math.ceil(count / 2), 100 * SECOND, (atMs) => {
    const document = user(random.text(random.around(3500)))
    return chat(random, atMs, { system }, { meanTurns: 5 }).map((call) => ({
      ...call,
      turns: call.turns.with(0, document),
    }))
  })
  return followedBy(before, after)
}
