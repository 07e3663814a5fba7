import { expect, test } from 'vitest'
import { bedrockRefusesMarkers } from '../../../src/vendors/formats/shared/claude'
import { listMarkers } from '../../learning/optimizer/learning/support'
import { account, assistant, claude, text, user, words } from '../../tools/simulator/support'
import { planned, planner } from '../routing/support'

const question = user(words(2000))
const TARGETS = [
  ['Claude', (messages) => claude({ model: 'claude-fable-5-1', messages })],
  ['OpenRouter', (messages) => ({ model: 'anthropic/claude-fable-5.1', messages })],
]

test.each(TARGETS)('%s: the marker steps back from a message that is cleared', (_, make) => {
  const passing = { role: 'system', clear_at: 'next_user_message', content: [text('Be brief.')] }
  expect(listMarkers(planned(make([question, passing])))).toEqual(['messages.0.content.0 default'])
})

test.each(TARGETS)('%s: a system message stays a string on every turn, in any process', (_, make) => {
  const notes = { role: 'system', content: words(2000, 'Notes') }
  for (const later of [[], [assistant('Done.'), user('And then?')]]) {
    const sent = planner()(make([question, notes, ...later]))
    expect(sent.messages[1]).toEqual(notes)
    expect(listMarkers(sent)).not.toEqual([])
  }
})

test.each([
  ['code_execution_20250825', 'messages.0.content.0 default'],
  ['code_execution_20260120', 'messages.0.content.0 default'],
  ['direct', 'messages.2.content.0 default'],
])('after a tool call by %s, the last marker is at %s', (type, place) => {
  const call = { type: 'tool_use', id: 'a', name: 'stock', input: {}, caller: { type } }
  const result = { type: 'tool_result', tool_use_id: 'a', content: words(500) }
  const sent = planned(claude({ messages: [question, assistant([call]), user([result])] }))
  expect(listMarkers(sent).at(-1)).toBe(place)
  expect(account('anthropic')(sent).write).toBeGreaterThan(2000)
})

test.each([
  ['us.anthropic.claude-3-5-sonnet-20240620-v1:0', true],
  ['anthropic.claude-3-haiku-20240307-v1:0', true],
  ['anthropic.claude-3-5-haiku-20241022-v1:0', false],
  ['anthropic.claude-3-5-sonnet-20241022-v2:0', false],
])('Bedrock refuses markers for %s: %s', (modelId, refuses) => {
  expect(bedrockRefusesMarkers(modelId)).toBe(refuses)
})
