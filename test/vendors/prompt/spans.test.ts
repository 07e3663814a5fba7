import { createHash, createHmac } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { SpanFlag } from '../../../src/core/protocol/event'
import { anthropic } from '../../../src/vendors/formats/anthropic'
import { Hasher } from '../../../src/vendors/prompt/hasher'
import { findLineEnds, findParagraphEnds, isLineEnd } from '../../../src/vendors/prompt/line-ends'
import { splitIntoSpans } from '../../../src/vendors/prompt/spans'
import { assistant, claude, user } from '../../tools/simulator/support'

const SEEDED = { seed: 13, numRuns: 200 }
const anyText = fc
  .array(fc.constantFrom('word', 'é😀', 'x'.repeat(70), ' ', '\n', '\n\n', '\r\n'), { maxLength: 40, size: 'max' })
  .map((parts) => parts.join(''))

function split(fields) {
  const { blocks, settings } = anthropic.read(claude(fields))
  return splitIntoSpans(blocks, settings, 'cache', new Hasher())
}
const listPrefixes = (fields) => split(fields).spans.map(({ prefix }) => prefix)

test('every paragraph end and line end follows a line break, with text on both sides', () => {
  const property = fc.property(anyText, (text) => {
    const ends = [...findParagraphEnds(text), ...findLineEnds(text, { offset: 0, paragraph: 1 }, text.length)]
    expect(ends.filter(({ offset }) => !isLineEnd(text, offset))).toEqual([])
  })
  fc.assert(property, SEEDED)
  expect(findParagraphEnds('\n\na\nb\n\nc\n\n')).toEqual([{ offset: 7, paragraph: 1 }])
})

test('ten thousand lines give fewer than a hundred line ends, the last among them', () => {
  const text = 'line\n'.repeat(10_000)
  const ends = findLineEnds(text, { offset: 0, paragraph: 1 }, text.length)
  expect(ends.length).toBeLessThan(100)
  expect(ends.at(-1).offset).toBe(text.length - 5)
})

test.each([undefined, 'short', 'long'.repeat(40)])("digests are Node's own, under the secret %s", (secret) => {
  const digest = (text) => (secret ? createHmac('sha256', secret) : createHash('sha256')).update(text).digest('hex')
  const property = fc.property(anyText, (text) => {
    const { hex, paragraphs } = new Hasher(secret).text(text, true)
    expect(hex).toBe(digest(text))
    for (const end of paragraphs) expect(end.hex).toBe(digest(text.slice(0, end.offset)))
  })
  fc.assert(property, { ...SEEDED, numRuns: 50 })
})

test('two long texts that differ only in the middle get different digests', () => {
  const hasher = new Hasher()
  const [first, second] = ['a', 'b'].map((middle) => hasher.text('.'.repeat(9000) + middle + '.'.repeat(9000)).hex)
  expect(first).not.toBe(second)
})

test('prompts share their prefixes up to the first difference, and none after it', () => {
  const compare = (a, b) => listPrefixes(a).map((prefix, at) => prefix === listPrefixes(b)[at])
  const system = 'One.\n\nTwo.\n\nThree.'
  expect(compare({ system }, { system: 'One.\n\n2.\n\nThree.' })).toEqual([true, false, false, false])
  expect(compare({ system }, { system, tool_choice: { type: 'any' } })).toEqual([true, true, true, false])
})

test("a conversation keeps its thread, and shows where its previous turn's request ended", () => {
  const first = split({ messages: [user('a')] })
  const third = split({ messages: [user('a'), assistant('b'), user('c'), assistant('d'), user('e')] })
  expect(third).toMatchObject({ thread: first.thread, depth: 2 })
  expect(third.spans.filter(({ flags }) => flags & SpanFlag.previousTurn)).toMatchObject([{ position: 2 }])
})
