import { existsSync, writeSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { Garner } from '../../../../src'
import { ANSWER } from './answer'
import { lateReading, leaks } from './probes'

/** An application that does as each line of its input says, and answers with a line. It ends when its input does. */

const warnings = []
const options = { ...JSON.parse(process.argv[2]), logger: { warn: (message) => warnings.push(message) } }
const g = new Garner(options)
const say = (value) => writeSync(1, `${JSON.stringify({ value, warnings })}\n`)
let made = 0

async function call(garner = g) {
  const messages = [{ role: 'user', content: `Question ${made++}` }]
  const params = { model: 'claude-sonnet-4-6', max_tokens: 9, system: 'Be brief. '.repeat(1200), messages }
  let runs = 0
  const { response } = await garner.call(params, () => ++runs && ANSWER)
  if (response !== ANSWER || runs !== 1) throw new Error('the call was broken')
}

const commands = {
  async calls(count) {
    for (let left = count; left > 0; left--) await call()
  },
  /** Never flushes. Says how many calls it has made, after each. */
  async steady(gapMs) {
    for (;;) {
      await call()
      say(made)
      await sleep(gapMs)
    }
  },
  /** Lets no timer run until the file exists. Says so when that begins. */
  async standStill(path) {
    await g.flush()
    say('still')
    while (!existsSync(path)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5)
  },
  flush: () => g.flush(),
  close: () => g.close(),
  counted: async () => (await g.telemetry.getSummary(2)).calls,
  exit: (code) => process.exit(code),
  crash: () => sleep(0).then(() => Promise.reject(new Error("the application's own"))),
  listeners: () => process.eventNames().map(String),
  leaks: (ending) => leaks(() => new Garner(options), call, ending),
  lateReading: () => lateReading(g),
}

async function obey() {
  say('ready')
  for await (const line of createInterface(process.stdin)) {
    const [name, argument] = JSON.parse(line)
    say(await commands[name](argument))
  }
}

void obey()
