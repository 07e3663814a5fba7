import { expect, test } from 'vitest'
import { WIDTH, wrapText } from '../../../src/tools/cli/output'

test.each([
  '{ "site 25lb060xhjn": { "stagger": true } }',
  'tools.sort((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1))',
  "g.call(params, send, { tags: { feature: 'search' } })",
])('%s stays on one line, wherever it starts', (code) => {
  for (let words = 0; words < 50; words++) {
    const text = `${'a '.repeat(words)}${code} and so on`
    const lines = wrapText(text)
    expect(lines).toContainEqual(expect.stringContaining(code))
    expect(lines.join(' ')).toBe(text)
  }
})

test.each(['(an aside', '{ never closed', 'closed } early'])('prose after "%s" is wrapped', (opening) => {
  const text = `${opening} ${'word '.repeat(60)}end${opening.startsWith('(') ? ')' : ''}`
  const lines = wrapText(text)
  expect(Math.max(...lines.map((line) => line.length))).toBeLessThanOrEqual(WIDTH)
  expect(lines.join(' ')).toBe(text)
})
