import { expect, test } from 'vitest'
import { account, user, words } from '../../tools/simulator/support'
import { planned } from '../routing/support'

test('where a Responses request makes 12 hours the default, short breakpoints say 30m', () => {
  const request = planned({
    model: 'gpt-6-sol',
    prompt_cache_options: { mode: 'explicit', ttl: '12h' },
    input: [{ role: 'developer', content: words(3000) }, user(words(2000, 'b'))],
  })
  const breakpoints = request.input.flatMap(({ content }) => content.at(-1).prompt_cache_breakpoint ?? [])
  expect(new Set(breakpoints.map(({ mode, ttl }) => `${mode} ${ttl}`))).toEqual(new Set(['explicit 30m']))
  expect(request.prompt_cache_options).toEqual({ mode: 'explicit', ttl: '12h' })

  const { write, long } = account('openai-responses')(request)
  expect(write).toBeGreaterThan(3000)
  expect(long).toBe(0)
})
