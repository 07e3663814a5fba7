import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { SECOND, times, user } from '../../tools/simulator/support'
import { START } from '../client/support'
import { Application } from './application'
import { gatherEvidence } from './evidence'
import { Fleet } from './fleet'
import { startModel } from './model'
import { writeSystem } from './prompts'

/** Stopping this often in a pause meets the minute in which a ping is due, at both vendors' lifetimes. */
const FLUSH_EVERY_SECONDS = 250
const MAX_FLUSHES_IN_A_PAUSE = 8
const CONTINUED_AT_THE_END = 3

const fromNewest = (list, back) => list.at(-1 - (back % list.length))

/** What each of a program's steps does. */
function defineSteps({ app, fleet, model, clock, sites }) {
  const ask = (step, turns, options = {}) => app.ask(fleet.pick(step.worker), turns, { ...step, ...options })
  const openMany = (step, count = step.count) => times(count, () => app.open(sites[step.site % sites.length]))
  const listContinuable = () => app.answered.filter(({ site }) => site.followUps !== 'none')

  /** A step that takes the next turn of an earlier conversation, and does nothing where there is none. */
  const withFollowUp =
    (act, suits = (_site) => true) =>
    (step) => {
      const earlier = fromNewest(
        listContinuable().filter(({ site }) => suits(site)),
        step.back,
      )
      return earlier && act(step, app.followUp(earlier), earlier)
    }

  /** Resolves once every call of a burst has begun. The vendor answers none of them until `release`. */
  async function putInFlight(step, signal = undefined) {
    const { arrived, release } = model.keepWaiting()
    const asking = ask(step, openMany(step), { signal })
    await Promise.race([arrived, asking])
    // Each of OpenAI's helpers starts from a timer of its own, so the first can arrive before the last has begun.
    await sleep(0)
    return { asking, release }
  }

  function pass(seconds) {
    app.time += seconds
    clock.now += seconds * SECOND
  }

  return {
    open: (step) => ask(step, openMany(step, 1)),
    parallel: (step) => ask(step, openMany(step)),
    'stop reading': (step) => ask(step, openMany(step, 1), { stopsEarly: true }),
    'reuse arguments': (step) => app.askWithSameObjects(fleet.pick(step.worker), openMany(step, 3)),
    'vendor fails': (step) => model.failDuring(step.status, () => ask(step, openMany(step))),
    'follow up': withFollowUp((step, turn) => ask(step, [turn])),
    'parallel follow-ups': withFollowUp((step, turn, earlier) =>
      ask(step, [turn, ...times(step.count - 1, () => app.followUp(earlier))]),
    ),
    'side call': withFollowUp((step, turn) => {
      const tag = step.isSameTag ? undefined : 'title'
      return ask(step, [{ ...turn, system: ['Give this chat a title.'], tag, isAside: true }])
    }),
    'edit history': withFollowUp((step, turn) => {
      const edit =
        step.edit === 'instructions'
          ? { system: [...writeSystem(turn, app.time), 'Answer in French.'] }
          : { turns: turn.turns.with(0, user('I asked something else.')) }
      return ask(step, [{ ...turn, ...edit, isAside: true }])
    }),
    'count tokens': withFollowUp(
      (step, turn) => app.countTokens(fleet.pick(step.worker), turn),
      (site) => site.api === 'messages',
    ),

    async repeat(step) {
      const turn = fromNewest(app.answered, step.back)
      const last = step.isOtherTenant ? { ...turn, tenant: 'another tenant' } : turn
      await ask(step, Array(step.count).fill(turn))
      pass(FLUSH_EVERY_SECONDS)
      await fleet.flush()
      for (const again of [turn, last]) await ask(step, [again])
    },

    async traffic(step) {
      for (const [at, turn] of openMany(step).entries()) {
        await ask(step, [turn])
        pass(step.gapSeconds)
        const isFollowed = turn.site.followUps !== 'none' && step.followUpEvery > 0 && at % step.followUpEvery === 0
        if (isFollowed) await ask(step, [app.followUp(app.answered.at(-1))])
        if (at % 6 === 5) await fleet.flush()
      }
    },

    async abort(step) {
      const controller = new AbortController()
      const { asking, release } = await putInFlight(step, controller.signal)
      controller.abort()
      await asking
      release()
    },

    async 'close in flight'(step) {
      const { asking, release } = await putInFlight(step)
      const closing = fleet.pick(step.worker).close()
      await nextTurn()
      release()
      await Promise.all([asking, closing])
      await fleet.replace(step.worker)
    },

    async wait({ seconds }) {
      const flushes = Math.min(Math.floor(seconds / FLUSH_EVERY_SECONDS), MAX_FLUSHES_IN_A_PAUSE)
      for (const part of [...times(flushes, () => FLUSH_EVERY_SECONDS), seconds - flushes * FLUSH_EVERY_SECONDS]) {
        pass(part)
        await fleet.flush()
      }
    },

    restart: ({ worker, keepsFile }) => fleet.replace(worker, { keepsFile }),
    'add worker': (step) => fleet.add(step),
    'change options': ({ worker, options }) => fleet.replace(worker, { changes: options }),
    'turn off': ({ worker, how }) =>
      fleet.replace(worker, how === 'removed' ? { isRemoved: true } : { changes: { enabled: false } }),

    /** Takes one more turn in each site's newest conversations, so that harm which was done to them shows. */
    async 'go on'(step) {
      for (const site of sites) {
        const newest = listContinuable().filter((turn) => turn.site === site)
        for (const turn of newest.slice(-CONTINUED_AT_THE_END)) await ask(step, [app.followUp(turn)])
      }
    },
  }
}

const listLastSteps = ({ needsGarner }) => [
  needsGarner ? { type: 'restart', worker: 0, keepsFile: true } : { type: 'turn off', worker: 0, how: 'removed' },
  { type: 'go on', worker: 0, delivery: 'plain' },
]

/** Runs a program against a vendor of its own. Gives what each step saw, and what Garner's reports then say. */
export async function run(program, setting, way) {
  const clock = { now: START }
  const model = await startModel(clock, setting)
  const fleet = new Fleet(way, setting.options, model.url, clock)
  const app = new Application(setting)
  const sites = program.sites.map((site, at) => ({ ...site, name: `desk ${at}` }))
  const steps = defineSteps({ app, fleet, model, clock, sites })
  try {
    await fleet.add({ sharesFile: false })
    const seen = []
    for (const step of [...program.steps, ...listLastSteps(setting)]) {
      await steps[step.type](step)
      seen.push({ step, saw: app.transcript.splice(0) })
      // Workers share this process. A user's next request could not reach another one any sooner than this.
      await nextTurn()
    }
    await fleet.close()
    const summaries = await fleet.readSummaries()
    const total = (read) => summaries.reduce((sum, summary) => sum + (read(summary) ?? 0), 0)
    const evidence = gatherEvidence(model.calls, app.writtenPrompts, total)
    return { seen, callsMade: app.callsThroughGarner, callsCounted: total(({ calls }) => calls), evidence }
  } finally {
    await fleet.close()
    await model.close()
    fleet.deleteFiles()
  }
}
