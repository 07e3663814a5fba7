import { createHash, createHmac } from 'node:crypto'
import { expect, test } from 'vitest'
import { openEmbeddedService } from '../../../../src/service/embedded'
import { openDatabase } from '../../../../src/storage/sqlite'
import { event } from '../../../service/fixtures'
import { claude, text, times, user, words } from '../../../tools/simulator/support'
import { CLAUDE, history, lab } from './support'

const sha256 = (value) => createHash('sha256').update(value).digest('hex')

test('events with the base fields only give a cache_train of the leading blocks that repeat', async () => {
  const { g, bufferPath, clock } = lab()
  await g.manifest.listAll()
  const database = openDatabase(bufferPath)
  const service = await openEmbeddedService({ database, now: () => clock.now, onError: expect.unreachable })
  const blocksOf = (index) =>
    ['rules', 'examples', `question ${index}`, 'footer'].map((name, position) => ({
      hash: sha256(name),
      tokens: 1500,
      position,
      cached: false,
    }))
  await service.ingest(times(10, (index) => event({ blocks: blocksOf(index) })))
  await service.close()
  database.close()

  await g.optimization.trigger(...CLAUDE)
  const { cache_train } = (await g.manifest.get(...CLAUDE)).data
  expect(cache_train).toMatchObject([
    { hash: sha256('examples'), position: 1, tokens: 3000 },
    { hash: sha256('rules'), position: 0, tokens: 1500 },
  ])
})

test.each([
  ['turn by turn', times(300, (turn) => turn + 1)],
  ['seen for the first time', [20, 300]],
])('an event does not grow with the history: %s', async (_, turns) => {
  const { g, send, events } = lab()
  for (const turn of turns) {
    await send(claude({ system: words(2000), messages: history('chat', turn, { each: 20 }) }), 100)
  }
  await g.flush()
  const bytesAt = (turn) => JSON.stringify(events[turns.indexOf(turn)]).length
  expect(bytesAt(300)).toBeLessThan(bytesAt(20) * 1.15)
})

const TEXTS = [
  'Short.',
  'Grüße, 世界 🌍',
  times(40, (index) => words(30, `Paragraph é🌍 ${index}`)).join('\n\n'),
  // Long, of one length, and different only in the middle.
  `${words(5000)}x${words(5000)}`,
  `${words(5000)}y${words(5000)}`,
]

test.each([
  ['no secret', undefined],
  ['a short secret', 'sécret'],
  ['a secret of exactly one block', 'k'.repeat(64)],
  ['a secret longer than a block', 'k'.repeat(65)],
])('with %s, a block’s hash is the one that Node computes', async (_, hashSecret) => {
  const { g, repeat, events } = lab({ hashSecret })
  await repeat(2, () => claude({ system: TEXTS.map((each) => text(each)), messages: [user('Hey.')] }))
  await g.flush()
  const digest = (value) => (hashSecret ? createHmac('sha256', hashSecret).update(value).digest('hex') : sha256(value))
  const expected = [...TEXTS, 'Hey.'].map(digest)
  expect(events.map(({ blocks }) => blocks.map(({ hash }) => hash))).toEqual([expected, expected])
})
