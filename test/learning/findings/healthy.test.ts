import { describe, expect, test } from 'vitest'
import { MINUTE, SECOND, text, times, user } from '../../tools/simulator/support'
import { history } from '../optimizer/learning/support'
import { clock, MODELS, observe, paragraphs, prose, question, request } from './support'
import { RULES } from './ways'

const TOOLS = times(8, (at) => [`tool_${at}`, prose(150, at)])
const passages = (call) => times(3, (at) => prose(400, `passage ${(call * 7 + at * 11) % 29}`)).join('\n\n')

const TRAFFIC = {
  'questions behind one prompt': (call) => ({ system: RULES, messages: [question(call)] }),
  'one growing conversation with tools': (call) => ({ tools: TOOLS, system: RULES, messages: history('chat', call) }),
  'short conversations, interleaved': (call) => ({
    system: RULES,
    messages: history(`chat ${call % 3} ${Math.floor(call / 15)}`, Math.floor(call / 3) % 5),
  }),
  'retrieved passages that recur, and a closing line': (call) => ({
    system: RULES,
    messages: [user(`${passages(call)}\n\n${question(call).content}\n\nAnswer from the passages.`)],
  }),
  'instructions ahead of a new document': (call) => ({ messages: [user(`${RULES}\n\n${prose(800, call)}`)] }),
  'a clock at the end of the system prompt': (call) => ({
    system: `${RULES}\n\n${clock(call)}`,
    messages: [question(call)],
  }),
  'a document after a single newline': (call) => ({ messages: [user(`${RULES}\n${prose(800, call)}`)] }),
  'a clock after a single newline': (call) => ({ system: `${RULES}\n${clock(call)}`, messages: [question(call)] }),
  'a clock in the newest message': (call) => ({
    system: RULES,
    messages: [user([text(clock(call)), text(question(call).content)])],
  }),
  'three tenants, each with a prompt of its own': (call) => ({
    system: `${paragraphs(2, `tenant ${call % 3}`)}\n\n${RULES}`,
    messages: [question(call)],
  }),
  'a prompt that is edited once': (call) => ({
    system: `${call < 15 ? 'Be brief.' : 'Be thorough.'}\n\n${RULES}`,
    messages: [question(call)],
  }),
  'a history that is trimmed in one large step': (call) => ({
    system: RULES,
    messages: history('chat', call).slice(call < 20 ? 0 : 30),
  }),
  'documents that have nothing in common': (call) => ({ messages: [user(paragraphs(40, call, 40))] }),
  'tiny prompts with a clock': (call) => ({ system: `${clock(call)}\n\nBe brief.`, messages: [question(call)] }),
}

describe.each(MODELS)('healthy traffic on %s provokes no finding', (model) => {
  test.each(Object.entries(TRAFFIC))('%s', async (_, make) => {
    const pause = (call) => (call % 10 === 9 ? 3 * MINUTE : 20 * SECOND)
    const { findings, sites } = await observe(30, (call) => request(model, make(call)), { pause })
    expect(sites.reduce((calls, site) => calls + site.calls, 0)).toBe(30)
    expect(findings).toEqual([])
  })
})
