import { expect, test } from 'vitest'
import { user } from '../../tools/simulator/support'
import { CLAUDE, clock, listCodes, observe, prose, request } from './support'

test('a steady setting is not blamed where a chat grows past the minimum behind a clock', async () => {
  const { findings } = await observe(40, (call) => {
    const chat = Math.floor(call / 2)
    const opening = [user(prose(450, `task ${chat}`))]
    const more = [{ role: 'assistant', content: prose(500, `answer ${chat}`) }, user(prose(200, `more ${chat}`))]
    const messages = call % 2 ? [...opening, ...more] : opening
    const system = `${clock(call)}\n\n${prose(60, 'rules')}`
    return request(CLAUDE, { system, messages, output_config: { effort: 'low' } })
  })
  expect(listCodes(findings)).toEqual(['BELOW_MINIMUM'])
})
