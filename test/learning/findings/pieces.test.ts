import { expect, test } from 'vitest'
import { times } from '../../tools/simulator/support'
import { CLAUDE, clock, observe, paragraphs, prose, question, request } from './support'
import { RULES } from './ways'

const piecesOf = ({ events }) => events.map(({ trace }) => trace.pieces)
const TOOLS = times(40, (at) => [`tool_${at}`, prose(60, at)])

test('tools and text that are sent again are not hashed in pieces again', async () => {
  const observed = await observe(3, () => request(CLAUDE, { tools: TOOLS, system: RULES, messages: [question(0)] }))
  expect(piecesOf(observed)).toEqual([expect.any(Array), undefined, undefined])
})

test('a short piece gets eight bits of hash, and no text reaches an event or a finding', async () => {
  const observed = await observe(10, (call) =>
    request(CLAUDE, {
      tools: [['pin', `PIN ${call}`]],
      system: `${clock(call)}\n\n${RULES}`,
      messages: [question(call)],
    }),
  )
  for (const pieces of piecesOf(observed)) {
    const isShort = pieces.map(([, , hash]) => hash < 256)
    expect(isShort).toEqual([true, true, ...times(pieces.length - 3, () => false), true])
  }
  const stored = JSON.stringify([observed.events, observed.findings, observed.sites])
  for (const content of ['PIN', 'The time is', RULES.slice(0, 20)]) expect(stored).not.toContain(content)
})

test("under another hash secret, a long paragraph's pieces have other sizes", async () => {
  const sizesUnder = async (hashSecret) => {
    const make = (call) => request(CLAUDE, { system: prose(4000, 'long'), messages: [question(call)] })
    return piecesOf(await observe(1, make, { options: { hashSecret } }))[0].map(([, , , tokens]) => tokens)
  }
  expect(await sizesUnder('a'.repeat(32))).not.toEqual(await sizesUnder('b'.repeat(32)))
})

test('an event holds at most 64 pieces, however large the prompt', async () => {
  const system = times(10, (at) => paragraphs(300, at, 16))
  const observed = await observe(1, (call) => request(CLAUDE, { tools: TOOLS, system, messages: [question(call)] }))
  expect(piecesOf(observed)[0]).toHaveLength(64)
})
