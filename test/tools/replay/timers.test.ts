import { expect, test, vi } from 'vitest'
import { Alarm } from '../../../src/core/util/alarm'
import { ask, replay, rows } from './support'

test("no alarm rings in a replay, where it would tie the figures to the machine's speed, but alarms work after it", async () => {
  const rings = vi.spyOn(Alarm.prototype as never, 'ring')
  const { data } = await replay(rows(6, (index) => ({ request: ask(`Question ${index}?`) }), 400_000))
  expect(data.cost_usd).toHaveProperty('garner_keep_warm')
  expect(rings).not.toHaveBeenCalled()

  const alarm = new Alarm(() => {})
  alarm.within(0)
  await vi.waitFor(() => expect(rings.mock.contexts).toEqual([alarm]), 60_000)
})
