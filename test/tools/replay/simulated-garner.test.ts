import { expect, test } from 'vitest'
import { readAnswer } from '../../../src/sdk/memo/answers'
import { buildResponse } from '../../../src/tools/replay/simulated-garner'
import { readUsage } from '../../../src/vendors/formats/usage'
import { NO_TOKENS } from '../../../src/vendors/models/cost'
import { ask, rebuild, START_MS } from './support'

const USAGE = { ...NO_TOKENS, input_tokens: 30, output_tokens: 5, cache_read_tokens: 2000, cache_write_tokens: 100 }

test.for([
  ['Messages', ask('Where is my order?')],
  ['Responses', { model: 'gpt-6.2-sol', input: 'Where is my order?' }],
])('keep-warm can tell a wait for a tool from a wait for a person in a replay of %s', ([, request]) => {
  const call = { ...rebuild({ timestamp: START_MS, request }), atMs: START_MS }
  for (const toolCall of [{ name: 'track' }, undefined]) {
    const response = buildResponse(call.format, call, USAGE, { text: 'One moment.', toolCall })
    expect(call.route.adapter.pings?.awaitsTool(response)).toBe(!!toolCall)
    expect(readAnswer(response)).toMatchObject({ isWhole: true, callsTools: !!toolCall, texts: ['One moment.'] })
    expect(readUsage(response)).toEqual(USAGE)
  }
})
