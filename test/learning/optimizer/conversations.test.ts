import { expect, test } from 'vitest'
import { createConversationFinder } from '../../../src/learning/optimizer/conversations'

// Each digit stands for the prompt up to the end of one request.
test.each([
  ['a conversation goes on', ['1', '12', '123'], [0, 0, 0]],
  ['two share a greeting that was never sent', ['12', '13', '124', '135'], [0, 1, 0, 1]],
  ['two have sent one greeting', ['1', '1', '12', '13', '124', '135'], [0, 0, 0, 1, 0, 1]],
  ['the last question is edited', ['1', '12', '13'], [0, 0, 0]],
  ['a long history is edited', ['1234', '12567'], [0, 0]],
])('conversations are told apart where %s', (_, requests, expected) => {
  const find = createConversationFinder()
  const outline = (request) => ({ prefixes: [...request].map(Number), thread: 1, depth: request.length - 1 })
  expect(requests.map((request) => find(outline(request)))).toEqual(expected)
})
