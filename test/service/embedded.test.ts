import { expect, test } from 'vitest'
import { GarnerError } from '../../src/core/protocol/errors'
import { openEmbeddedService } from '../../src/service/embedded'
import { openDatabase } from '../../src/storage/sqlite'
import { event, MODEL, START, times, trace } from './fixtures'

test('the embedded service runs the optimizer, has no keys, and leaves the handle open', async () => {
  const database = openDatabase(':memory:')
  const errors = []
  const service = await openEmbeddedService({
    database,
    now: () => START + 0.5,
    onError: (error) => errors.push(error),
  })
  await service.ingest([event(), ...times(20, (i) => event({ timestamp: START - i * 60_000, trace: trace(i) }))])
  await service.runDueWork()
  expect(errors).toEqual([])
  expect((await service.optimization.getStatus(...MODEL)).status).toBe('completed')
  const refusal = await service.account.listApiKeys().catch((error) => error)
  expect(refusal).toBeInstanceOf(GarnerError)
  expect(refusal.message).toContain('only on a server')
  await service.close()
  expect(database.open).toBe(true)
})
