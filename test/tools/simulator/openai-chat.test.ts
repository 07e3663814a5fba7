import { describe, expect, test } from 'vitest'
import {
  account,
  assistant,
  BREAK,
  BREAK_LONG,
  EXPLICIT,
  gpt,
  HOUR,
  MINUTE,
  OVERHEAD,
  text,
  times,
  user,
  words,
} from './support'

const HEAD = 2000 + OVERHEAD
const head = (marker = {}) => ({ role: 'developer', content: [text(words(2000), marker)] })
const ask = (question, marker = {}, fields = {}) => gpt({ messages: [head(marker), user(question)], ...fields })

describe('implicit mode', () => {
  test('writes through the last message, so a changing question never hits', () => {
    const send = account('openai-chat')
    for (const question of ['One?', 'Two?']) {
      expect(send(ask(question))).toEqual({ plain: 0, read: 0, write: HEAD + 4, long: 0 })
    }
  })

  test('writes at breakpoints too, and finds the end of the instructions by itself', () => {
    const send = account('openai-chat')
    send(ask('One?', BREAK))
    expect(send(ask('Two?'))).toEqual({ plain: 0, read: HEAD, write: 4, long: 0 })
  })

  test.each([
    [20, HEAD + 4],
    [21, 0],
  ])('looks back over 20 message endings: %i more messages read %i', (count, read) => {
    const send = account('openai-chat')
    const { messages } = ask('One?')
    send(gpt({ messages }))
    const more = [...times(count - 1, () => assistant('Yes.')), user('Why?')]
    expect(send(gpt({ messages: [...messages, ...more] })).read).toBe(read)
  })
})

describe('explicit mode', () => {
  test('writes only at breakpoints, and nothing without them', () => {
    const send = account('openai-chat')
    expect(send(ask('One?', {}, EXPLICIT))).toEqual({ plain: HEAD + 4, read: 0, write: 0, long: 0 })
    expect(send(ask('One?', BREAK, EXPLICIT))).toEqual({ plain: 4, read: 0, write: HEAD, long: 0 })
    expect(send(ask('Two?', BREAK, EXPLICIT))).toEqual({ plain: 4, read: HEAD, write: 0, long: 0 })
  })

  test('finds only what the request itself marks', () => {
    const send = account('openai-chat')
    send(ask('One?', BREAK, EXPLICIT))
    expect(send(ask([text('Two?', BREAK)], {}, EXPLICIT)).read).toBe(0)
  })

  test.each([
    [3, HEAD],
    [4, 0],
  ])('writes the last four breakpoints: with %i after the head, it reads %i', (count, read) => {
    const send = account('openai-chat')
    send(
      ask(
        times(count, (i) => text(`${i}`, BREAK)),
        BREAK,
        EXPLICIT,
      ),
    )
    expect(send(ask('Two?', BREAK, EXPLICIT)).read).toBe(read)
  })

  test('caches from 1024 tokens', () => {
    const written = (tokens) =>
      account('openai-chat')(gpt({ ...EXPLICIT, messages: [user([text(words(tokens - OVERHEAD), BREAK)])] })).write
    expect([written(1023), written(1024)]).toEqual([0, 1024])
  })

  test.each([
    [BREAK, 30 * MINUTE, 0],
    [BREAK_LONG, 12 * HOUR, HEAD],
  ])('%j lasts %i ms from its last use', (marker, ttl, long) => {
    const send = account('openai-chat')
    const request = ask('One?', marker, EXPLICIT)
    expect(send(request).long).toBe(long)
    expect([ttl - 1, ttl - 1, ttl].map((pause) => send(request, pause).read)).toEqual([HEAD, HEAD, 0])
  })

  test('a write can be read only once its response has begun', () => {
    const send = account('openai-chat', { firstTokenMs: 500 })
    expect([0, 499, 1].map((pause) => send(ask('One?', BREAK, EXPLICIT), pause).read)).toEqual([0, 0, HEAD])
  })
})

test.each([
  { model: 'gpt-6-luna' },
  { prompt_cache_key: 'other' },
  { tools: [{ type: 'function', function: { name: 'a' } }] },
  { response_format: { type: 'json_object' } },
  { reasoning_effort: 'low' },
  { verbosity: 'low' },
  { service_tier: 'flex' },
])('%j loses the cache', (change) => {
  const send = account('openai-chat')
  send(ask('One?', BREAK))
  expect(send(ask('One?', BREAK, change)).read).toBe(0)
  expect(send(ask('One?', BREAK, { temperature: 0 })).read).toBe(HEAD + 4)
})

describe('automatic caching', () => {
  const request = (tokens, ending, fields = {}) =>
    gpt({ model: 'gpt-4o', messages: [user(words(tokens) + ending)], ...fields })

  test.each([
    ['gpt-4o', 1000, 0],
    ['gpt-4o', 1100, 1024],
    ['gpt-4o', 3000, 2944],
    ['gpt-5.5', 3000, 2048],
  ])('%s: of %i shared tokens inside a text, %i are read, and writes are free', (model, shared, read) => {
    const send = account('openai-chat')
    expect(send(request(shared, words(300, 'x'), { model }))).toMatchObject({ read: 0, write: 0 })
    expect(send(request(shared, words(300, 'y'), { model }))).toMatchObject({ read, write: 0 })
  })

  test('works at a fractional number of characters per token', () => {
    const send = account('openai-chat', { charsPerToken: 3.7 })
    send(request(1000, 'x'))
    expect(send(request(1000, 'y')).read).toBe(1024)
  })

  test.each([
    ['in_memory', 0],
    ['24h', 1024],
  ])('after ten minutes, %s retention reads %i', (prompt_cache_retention, read) => {
    const send = account('openai-chat')
    const same = request(1100, '', { prompt_cache_retention })
    send(same)
    expect(send(same, 10 * MINUTE).read).toBe(read)
  })
})
