import { describe, expect, test } from 'vitest'
import { Random } from '../../../bench/scenarios/random'
import { Judge } from '../../../src/tools/check/judge'

const text = (seed, tokens = 3000) => new Random(seed).text(tokens)
const RULES = text('rules')
const user = (content) => ({ role: 'user', content })
const chat = (...texts) => texts.map((content, at) => ({ role: at % 2 ? 'assistant' : 'user', content }))
const claude = (system, more = {}) => ({
  model: 'claude-sonnet-5-5',
  max_tokens: 9,
  system,
  messages: [user('Hi')],
  ...more,
})
const blocks = (...texts) => texts.map((text) => ({ type: 'text', text }))
const tool = (name, note = '') => ({ name, description: note + text(name, 400), input_schema: { type: 'object' } })
const history = (from, to) => [
  text('task', 1500),
  ...Array.from({ length: 2 * (to - from) }, (_, at) => text(`${2 * from + at}`, 400)),
]

const PATHS = { claude: '/v1/messages', gpt: '/v1/chat/completions' }

const judge = (...requests) => judgeWith({}, requests)

async function judgeWith(options, requests) {
  const judge = new Judge(options)
  for (const [at, request] of requests.entries()) {
    if (at === 0 || at === requests.length / 2) judge.startRun()
    const url = `http://127.0.0.1${PATHS[request.model.split('-')[0]]}`
    judge.addWritten({ upstream: 'any', url, body: JSON.stringify(request), tags: undefined })
  }
  return judge.listFindings([])
}

const twice = (build) => [build('09:14:02', 'a'), build('09:14:31', 'b')]

describe('a fault shows in two calls', () => {
  test.each([
    ['at the very start', (time, id) => claude(`${id}${id} ${time}\n${RULES}`)],
    ['in the middle', (time) => claude(`${text('a')}\n\nIt is ${time}.\n\n${RULES}`)],
    ['at the end, where Garner could cut it off', (time) => claude(`${RULES}\n\nIt is ${time}.`)],
    ['in a block that Garner could move', (time) => claude(blocks(`It is ${time}.`, RULES))],
    [
      'beside a question that differs too',
      (time, id) => claude(`It is ${time}.\n${RULES}`, { messages: [user(text(id, 50))] }),
    ],
    ['ahead of worked examples', (time) => claude(`It is ${time}.`, { messages: chat('Example', RULES, 'Hi') })],
    ['in a tool', (time) => claude(RULES, { tools: [tool('a', `As of ${time}. `), tool('b')] })],
    ['with no system prompt', (time) => claude(undefined, { messages: [user(`It is ${time}.\n\n${RULES}`)] })],
    [
      'on a model that caches by itself',
      (time) => ({ model: 'gpt-5.4', messages: [{ role: 'system', content: `It is ${time}.\n${RULES}` }, user('Hi')] }),
    ],
    [
      'on an unknown model, with a field that Garner does not know',
      (time) => claude(`It is ${time}.\n${RULES}`, { model: 'claude-next', novelty: 1 }),
    ],
  ])('a clock %s', async (_, build) => {
    const was = expect.stringContaining('09:14:02')
    expect(await judge(...twice(build))).toMatchObject([
      { code: 'CHANGING_PREFIX', was, now: expect.stringContaining('09:14:31') },
    ])
  })

  test('tools in another order, which Garner could sort', async () => {
    const orders = [
      [tool('a'), tool('b')],
      [tool('b'), tool('a')],
    ]
    expect(await judge(...orders.map((tools) => claude(RULES, { tools })))).toMatchObject([{ code: 'SHUFFLED_TOOLS' }])
  })

  test.each([
    (name) => `You are the support agent of Acme.\nYou are talking to ${name}, who is a member.`,
    (name) => `User: ${name}`,
    (name) => `Write to ${name.toLowerCase()}@example.com if asked.`,
  ])("a user's name in the first words, with the same users in both runs (%#)", async (open) => {
    const run = ['Ada', 'Omar'].map((name) => claude(`${open(name)}\n${RULES}`))
    expect(await judge(...run, ...run)).toMatchObject([
      { code: 'CHANGING_PREFIX', now: expect.stringMatching(/omar/i) },
    ])
  })

  test.each([', ', '\n- '])('a set joined by %j is to be sorted, and a clock is not', async (joint) => {
    const list = (...items) => claude(`You help with:\n- ${items.join(joint)}\n${RULES}`)
    const [set] = await judge(list('returns', 'refunds', 'gifts'), list('refunds', 'gifts', 'returns'))
    expect(set).toMatchObject({ code: 'CHANGING_PREFIX', advice: expect.stringContaining('sorted(items)') })
    const [clock] = await judge(list('Dec 12:21'), list('Dec 21:12'))
    expect(clock.advice).toMatch(/^Move/)
  })

  test('a setting that changes within a conversation', async () => {
    const turn = (to, effort) => claude(RULES, { messages: chat(...history(0, to)), output_config: { effort } })
    const message = expect.stringContaining('effort')
    expect(await judge(turn(1, 'low'), turn(2, 'high'))).toMatchObject([{ code: 'SETTING_CHANGED', message }])
  })

  test('a sliding window', async () => {
    const turns = [0, 1].map((from) => claude(RULES, { messages: chat(...history(from, from + 4)) }))
    expect(await judge(...turns)).toMatchObject([{ code: 'TRIMMED_HISTORY' }])
  })

  test('in one prompt of three, and in each of two', async () => {
    const run = (faulty) => (time) =>
      ['a', 'b', 'c'].map((id) =>
        claude(`${text(id, 30)}\n${faulty.includes(id) ? `${id} ${time}` : ''}\n${text(id + id)}`),
      )
    expect((await judge(...twice(run('b')).flat())).map(({ now }) => now)).toEqual(['b 09:14:31'])
    expect((await judge(...twice(run('ac')).flat())).map(({ now }) => now).sort()).toEqual(['a 09:14:31', 'c 09:14:31'])
  })
})

describe('there is no fault in', () => {
  test.each([
    ['the same call again', () => claude(RULES)],
    ["a user's differing question", (_, id) => claude(RULES, { messages: [user(text(id, 2000))] })],
    [
      'a question with a short fixed ending',
      (_, id) => claude(RULES, { messages: [user(`${text(id, 50)}\n\nAnswer briefly.`)] }),
    ],
    ['a clock in the newest turn', (time) => claude(RULES, { messages: [user(`It is ${time}.`)] })],
    ['a clock in a last block of its own', (time) => claude(blocks(RULES, `It is ${time}.`))],
    ['a clock in a prompt too short to cache', (time) => claude(`It is ${time}.\nBe brief.`)],
    ['two unrelated prompts', (_, id) => claude(text(id))],
    [
      'a setting that differs between conversations',
      (_, id) => claude(RULES, { messages: [user(id)], output_config: { effort: id === 'a' ? 'low' : 'high' } }),
    ],
    [
      'a conversation whose answers differ between runs',
      (_, id) =>
        [1, 3, 5].map((length) =>
          claude(RULES, {
            messages: chat(text('q', 900), text(id, 90), text('r', 900), text(id + id, 90), text('s', 900)).slice(
              0,
              length,
            ),
          }),
        ),
    ],
    [
      'two roles that share their rules',
      () => ['translator', 'reviewer'].map((role) => claude(`You are a ${role}.\n${RULES}`)),
    ],
    [
      'two tasks that share their rules',
      () => ['Translate', 'Review'].map((task) => claude(`Be brief. ${task} the text.\n${RULES}`)),
    ],
    [
      'two prompts that share their tools',
      () => ['a', 'b'].map((id) => claude(text(id), { tools: [tool('x'), tool('y')] })),
    ],
  ])('%s', async (_, build) => {
    expect(await judge(...twice(build).flat())).toEqual([])
  })
})

test.each([{ defaults: { privacy: 'sensitive' } }, { sites: { 'feature=intake': { privacy: 'sensitive' } } }])(
  'with %j, a finding quotes no text',
  async (options) => {
    const requests = twice((time) => claude(RULES, { tools: [tool('read_chart', `As of ${time}. `)] }))
    const findings = await judgeWith(options, requests)
    expect(findings).toMatchObject([{ code: 'CHANGING_PREFIX' }])
    expect(JSON.stringify(findings)).not.toMatch(/As of|read_chart/)
  },
)
