import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { MIB } from '../../../src/core/util/numbers'
import { decompressText, readBytes } from '../../../src/tools/proxy/body'
import { createBudget } from '../../../src/tools/proxy/budget'

const CHUNKS = [1, 2, 3].map((byte) => Buffer.alloc(MIB, byte))
const WHOLE = Buffer.concat(CHUNKS)
const toRequest = (chunks) => Object.assign(Readable.from(chunks, { objectMode: false }), { headers: {} })

test('a large body that does not fit beside the others stays whole in its request, and fits once they end', async () => {
  const openShare = createBudget(3 * MIB)
  const [first, second] = [openShare(), openShare()]
  expect((await readBytes(toRequest(CHUNKS), first)).equals(WHOLE)).toBe(true)
  const request = toRequest(CHUNKS)
  expect(await readBytes(request, second)).toBeUndefined()
  expect((await buffer(request)).equals(WHOLE)).toBe(true)
  expect(String(await readBytes(toRequest(['A small one.']), openShare()))).toBe('A small one.')
  first.release()
  expect((await readBytes(toRequest(CHUNKS), openShare())).equals(WHOLE)).toBe(true)
})

test('a compressed body counts at its full size', async () => {
  expect(await decompressText(gzipSync(WHOLE), 'gzip', createBudget(MIB)())).toBeUndefined()
  expect(await decompressText(gzipSync(WHOLE), 'gzip', createBudget(2 * MIB)())).toHaveLength(3 * MIB)
})
