import { expect, onTestFinished, test } from 'vitest'
import { DAY_MS } from '../../src/core/util/time'
import { WINDOW_MS } from '../../src/service/window'
import { openDatabase } from '../../src/storage/sqlite'
import { RULES, watched } from '../learning/alerts/support'
import { CLAUDE, clock } from '../learning/findings/support'
import { freshFile } from '../server/support'

test("what alerts knew of a call site is deleted with the site's events", async () => {
  const bufferPath = freshFile()
  const { g, run, wait } = watched(CLAUDE, undefined, { bufferPath })
  const through = g.with({ tags: { customer: 'acme' } })
  await run(25, () => RULES, { through })
  await run(20, (call) => `${clock(call)}\n\n${RULES}`, { through })
  const database = await openDatabase(bufferPath)
  onTestFinished(() => database.close())
  const listKinds = () => database.prepare("select kind from service_worker_notes where body like '%acme%'").all()
  expect(listKinds()).toHaveLength(2)

  await wait(WINDOW_MS + DAY_MS)
  await run(1)
  expect(listKinds()).toEqual([])
})
