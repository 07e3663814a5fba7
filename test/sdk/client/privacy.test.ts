import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { assistant, text, user, words } from '../../tools/simulator/support'
import { setUp, toClaude } from './support'

const PLANT = 'zqplantedqz'
const secret = (part) => `${PLANT}_${part}`
const long = (part) => `${secret(part)}\n\n${words(1200, secret(part))}\n\n${secret(part)}`
const schema = { type: 'object', properties: { [secret('property')]: { enum: [secret('enum')] } } }
const input = { [secret('key')]: secret('value') }

const claudeRequest = {
  model: 'claude-sonnet-4-6',
  max_tokens: 9,
  temperature: 0,
  metadata: { user_id: secret('user') },
  workspace_id: secret('workspace'),
  stop_sequences: [secret('stop')],
  tool_choice: { type: 'tool', name: secret('tool') },
  output_config: { format: { type: 'json_schema', schema } },
  tools: ['tool', 'other'].map((name) => ({ name: secret(name), description: long(name), input_schema: schema })),
  system: [text(long('system')), text(secret('system'))],
  messages: [
    user([
      text(long('question')),
      { type: 'image', source: { type: 'base64', media_type: 'image/png', data: secret('image') } },
      { type: 'document', title: secret('title'), source: { type: 'text', data: secret('document') } },
    ]),
    assistant([
      { type: 'thinking', thinking: secret('thinking'), signature: secret('signature') },
      { type: 'tool_use', id: secret('id'), name: secret('tool'), input },
    ]),
    user([{ type: 'tool_result', tool_use_id: secret('id'), content: long('result') }, { type: secret('type') }]),
  ],
}

const gptRequest = {
  model: 'gpt-6-sol',
  temperature: 0,
  user: secret('user'),
  prompt_cache_key: secret('cache'),
  metadata: input,
  stop: secret('stop'),
  prediction: { type: 'content', content: secret('prediction') },
  response_format: { type: 'json_schema', json_schema: { name: secret('format'), schema } },
  tools: [{ type: 'function', function: { name: secret('tool'), description: long('tool'), parameters: schema } }],
  messages: [
    { role: 'developer', content: [text(long('system')), text(secret('system'))] },
    {
      ...user([text(long('question')), { type: 'image_url', image_url: { url: secret('url') } }]),
      name: secret('name'),
    },
    {
      ...assistant(secret('answer')),
      tool_calls: [
        { id: secret('id'), type: 'function', function: { name: secret('tool'), arguments: secret('input') } },
      ],
    },
    { role: 'tool', tool_call_id: secret('id'), content: long('result') },
  ],
}

const REPLY = {
  id: secret('id'),
  text: secret('reply'),
  stopReason: secret('stop'),
  toolCall: { name: secret('tool'), input },
}
const SPELLINGS = ['utf8', 'utf16le'].map((encoding) => Buffer.from(PLANT, encoding))

test.each([claudeRequest, gptRequest])('nothing of a call to $model is stored, emitted or logged', async (request) => {
  const failure = { status: 400, message: secret('refusal') }
  const reply = (_, { index }) => (index === 0 ? failure : REPLY)
  const { g, send, folder, clock, events, warnings } = await setUp({}, { reply })
  const options = { tags: { team: 'a-visible-tag' } }

  await expect(send(request, options)).rejects.toThrow(PLANT)
  const thrown = Object.assign(new Error(secret('error')), { name: secret('name'), code: secret('code') })
  await expect(g.call({ ...request, ...input }, () => Promise.reject(thrown), options)).rejects.toBe(thrown)
  for (let call = 0; call < 12; call++) {
    clock.now += 60_000
    expect(JSON.stringify(await send(request, call % 2 ? options : undefined))).toContain(secret('reply'))
  }
  const { response: stream } = await send({ ...request, stream: true }, options)
  for await (const chunk of stream) expect(chunk).toBeDefined()
  await g.flush()
  await g.optimization.trigger(events[0].provider, events[0].model)

  expect(events).toHaveLength(15)
  expect(JSON.stringify([events, warnings])).not.toContain(PLANT)
  function search() {
    const bytes = Buffer.concat(readdirSync(folder).map((name) => readFileSync(join(folder, name))))
    // A tag is meant to be stored, so finding it shows that the search can see what the file holds.
    return { tag: bytes.includes('a-visible-tag'), content: SPELLINGS.some((spelling) => bytes.includes(spelling)) }
  }
  expect(readdirSync(folder)).toContain('buffer.db-wal')
  expect(search()).toEqual({ tag: true, content: false })
  await g.close()
  expect(search()).toEqual({ tag: true, content: false })
})

test('a sensitive call leaves no hash that another process could make again, and is still cached', async () => {
  async function hashesFrom(options) {
    const { send, calls, events, clock } = await setUp()
    for (const pin of ['4821', '1234']) {
      await send(toClaude({ messages: [{ role: 'user', content: pin }] }), options)
      clock.now += 1000
    }
    expect(calls[1].bill.usage.cache_read_tokens).toBeGreaterThan(0)
    const { blocks, trace } = events[1]
    return [...blocks.map(({ hash }) => hash), ...trace.spans.map(([prefix]) => prefix), trace.thread]
  }
  const [plain, secret, again] = await Promise.all(
    [{}, { privacy: 'sensitive' }, { privacy: 'sensitive' }].map(hashesFrom),
  )
  expect(secret.filter((hash) => [...plain, ...again].includes(hash))).toEqual([])
})
