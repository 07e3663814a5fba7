import { setTimeout as sleep } from 'node:timers/promises'
import { ids, MODEL, scriptedBackend, start } from './support'

const [scenario, path, startAt] = process.argv.slice(2)

async function recordMany() {
  await sleep(Math.max(0, Number(startAt ?? 0) - Date.now()))
  const started = start(path)
  started.background.getManifest(...MODEL)
  started.record(...ids(200, `${process.pid}-`))
  return started
}

const scenarios = {
  async end() {
    const { warnings } = await recordMany()
    process.on('exit', () => console.log(JSON.stringify({ warnings })))
  },
  async flush() {
    const { background, warnings } = await recordMany()
    const left = await background.flush()
    await background.close()
    console.log(JSON.stringify({ left, warnings }))
  },
  async many() {
    // Node has an exit listener of its own while it loads the entry module.
    await sleep(0)
    const listeners = () => process.listenerCount('exit')
    const before = listeners()
    const references = ids(100).map((id) => {
      const { background, record } = start(path, { backend: scriptedBackend() })
      background.getManifest(...MODEL)
      record(id)
      return new WeakRef(background)
    })
    const busy = listeners() - before
    await Promise.all(references.map((each) => each.deref()?.flush()))
    let alive = references.length
    for (let round = 0; round < 50 && alive > 0; round++) {
      await sleep(100)
      globalThis.gc()
      alive = references.filter((each) => each.deref()).length
    }
    console.log(JSON.stringify({ busy, idle: listeners() - before, alive }))
  },
}

scenarios[scenario]()
