import { createHash } from 'node:crypto'
import { expect, test, vi } from 'vitest'
import { Hasher } from '../../../src/vendors/prompt/hasher'

const sha256 = (text) => createHash('sha256').update(text).digest()

test.each([300, 20_000])('texts of %i characters that differ in one place each get their own digest', (length) => {
  const hasher = new Hasher()
  const texts = Array.from({ length: 150 }, (_, at) => `${'x'.repeat(at * 2)}y`.padEnd(length, 'x'))
  for (const text of [...texts, ...texts]) {
    const bytes = sha256(text)
    const { hex, high, low } = hasher.text(text)
    expect([hex, high, low]).toEqual([bytes.toString('hex'), bytes.readInt32BE(0), bytes.readInt32BE(4)])
  }
})

test('texts that differ only in the middle are each hashed once', () => {
  const hasher = new Hasher()
  const once = vi.spyOn(hasher, 'once')
  const texts = ['a', 'b', 'c'].map((tenant) => `${'x'.repeat(50)}${tenant}`.padEnd(4000, 'x'))
  for (const text of [...texts, ...texts]) hasher.text(text)
  expect(once).toHaveBeenCalledTimes(3)
})
