import { expect, test } from 'vitest'
import { applyFixedRule, FIXED_RULES } from '../../../src/tools/simulator'
import { promptText } from '../../support/vendor/prompt-text'
import { account, claude, gpt, SHORT, text, user, words } from './support'

const REQUESTS = {
  anthropic: claude({ system: words(2000), messages: [user([text('Own.', SHORT), text('Hey.')])] }),
  'openai-chat': gpt({ messages: [{ role: 'system', content: words(2000) }, user('Own.Hey.')] }),
}
const WRITES = {
  none: { write: 0, long: 0 },
  'vendor-default': { write: 2008, long: 0 },
  usual: { write: 2008, long: 0 },
  'head-only': { write: 2003, long: 0 },
  'head-long': { write: 2008, long: 2003 },
  'all-long': { write: 2008, long: 2008 },
}

test.each(Object.keys(REQUESTS).flatMap((format) => FIXED_RULES.map((rule) => [format, rule])))(
  '%s under %s writes what the rule says, and changes no text',
  (format, rule) => {
    const before = structuredClone(REQUESTS[format])
    const placed = applyFixedRule(rule, format, REQUESTS[format])
    expect(account(format)(placed)).toMatchObject(WRITES[rule])
    expect(promptText(format, placed)).toBe(promptText(format, before))
    expect(REQUESTS[format]).toEqual(before)
  },
)

test('the prompt text is blind to a cut, and not to a lost blank line or a moved word', () => {
  const read = (fields) => promptText('anthropic', claude(fields))
  const whole = read({ system: 'A\n\nB' })
  expect(read({ system: [text('A\n\n', SHORT), text('B')] })).toBe(whole)
  expect(read({ system: [text('A'), text('B')] })).not.toBe(whole)
  expect(read({ system: 'A\n\n', messages: [user('BHey.')] })).not.toBe(whole)
})
