import fc from 'fast-check'
import { assistant, BREAK, BREAK_LONG, EXPLICIT, LONG, SHORT, text, user, words } from '../../tools/simulator/support'

const list = (item, minLength, maxLength) => fc.array(item, { minLength, maxLength, size: 'max' })
const maybe = (item) => fc.option(item, { nil: undefined, freq: 3 })
const rarely = (item, otherwise) =>
  fc.oneof({ weight: 4, arbitrary: fc.constant(otherwise) }, { weight: 1, arbitrary: item })

const paragraph = fc.oneof(
  fc.constantFrom(words(300, 'a'), words(700, 'b'), words(1500, 'c')),
  fc.constantFrom(words(1100, 'd'), '', ' ', '🙂', '\u00a0'),
  fc.string({ unit: 'grapheme', maxLength: 8 }),
)
const gap = fc.constantFrom('\n\n', '\n\n', '\n\n\n', '\r\n\r\n', '\n \n', '\n', '')
const prose = list(fc.tuple(paragraph, gap), 1, 4).map((parts) => parts.flat().join(''))
const anyText = fc.oneof({ weight: 9, arbitrary: prose }, { weight: 1, arbitrary: fc.constantFrom('', ' ', '\n\n') })
const textBlock = anyText.map((value) => text(value))
const content = (block) => fc.oneof(anyText, list(block, 1, 3))
const toolNames = maybe(fc.shuffledSubarray(['a', 'b', 'c', 'd'], { minLength: 1 }))
// A property named like a marker is the caller's schema, and must be left alone.
const schema = { type: 'object', properties: { z: { type: 'string' }, cache_control: { type: 'string' } } }

/** Where the caller puts markers of its own, and how many of the first ones are long. */
const ownMarkers = fc.record({ places: fc.oneof(fc.constant([]), list(fc.nat(40), 1, 4)), long: fc.nat(4) })

/** Marks some of `blocks` in place, long ones first. */
function mark(blocks, { places, long }, [longMarker, shortMarker]) {
  const chosen = blocks.filter((_, index) => places.some((place) => place % blocks.length === index))
  for (const [index, block] of chosen.entries()) Object.assign(block, index < long ? longMarker : shortMarker)
  return chosen
}

const blocksOf = (value) => (Array.isArray(value) ? value.flatMap((item) => [...blocksOf(item.content), item]) : [])
const isBlankText = (block) => block.type === 'text' && !block.text.trim()

/** The requests of a conversation, each one turn longer than the last. They share no objects. */
const growing = (opening, turns, request) =>
  [[], ...turns].map((_, count) => JSON.parse(JSON.stringify(request([...opening, ...turns.slice(0, count).flat()]))))

const claudeImage = fc.constant({ type: 'image', source: { type: 'base64', media_type: 'image/png', data: 'AAAA' } })
const claudeBlock = fc.oneof(
  { weight: 4, arbitrary: textBlock },
  { weight: 1, arbitrary: claudeImage },
  {
    weight: 1,
    arbitrary: prose.map((data) => ({ type: 'document', source: { type: 'text', media_type: 'text/plain', data } })),
  },
  { weight: 1, arbitrary: prose.map((value) => text(value, { cache_control: null })) },
)
const thinking = fc.subarray([
  { type: 'thinking', thinking: 'Hm.\n\nSo.', signature: 'signed' },
  { type: 'redacted_thinking', data: 'opaque' },
])
const claudeTurn = fc.oneof(
  fc.tuple(content(textBlock).map(assistant), content(claudeBlock).map(user)),
  fc.tuple(thinking, textBlock).map(([thoughts, block]) => [user('Go on.'), assistant([block, ...thoughts])]),
  fc
    .tuple(thinking, list(maybe(content(claudeBlock)), 1, 3))
    .map(([thoughts, results]) => [
      assistant([
        ...thoughts,
        ...results.map((_, id) => ({ type: 'tool_use', id: `t${id}`, name: 'a', input: { id } })),
      ]),
      user(results.map((result, id) => ({ type: 'tool_result', tool_use_id: `t${id}`, content: result }))),
    ]),
)

export const claudeConversation = fc
  .record({
    model: fc.constantFrom('claude-sonnet-4-6', 'claude-opus-5', 'claude-opus-5-5', 'claude-3-7-sonnet', 'claude-next'),
    names: toolNames,
    deferred: fc.subarray(['a', 'd']),
    system: maybe(content(textBlock)),
    opening: list(content(claudeBlock).map(user), 1, 2),
    turns: list(claudeTurn, 0, 3),
    own: ownMarkers,
    topLevel: rarely(fc.constantFrom(SHORT, LONG), undefined),
    thinking: maybe(fc.constantFrom({ type: 'adaptive' }, { type: 'disabled' })),
  })
  .map(({ model, names, deferred, system, opening, turns, own, topLevel, thinking }) => {
    const tools = names?.map((name) => ({
      name,
      description: words(400, name),
      input_schema: schema,
      defer_loading: deferred.includes(name) || undefined,
    }))
    const hasLong = model !== 'claude-3-7-sonnet' && model !== 'claude-next'
    const requests = growing(opening, turns, (messages) => ({
      model,
      max_tokens: 9,
      thinking,
      tools,
      system,
      messages,
    }))
    for (const request of requests) {
      const blocks = [request.tools, request.system, ...request.messages.map((each) => each.content)]
        .flatMap(blocksOf)
        .filter((block) => !block.defer_loading && !block.type?.endsWith('thinking') && !isBlankText(block))
      // A top-level marker takes a slot, and must agree with a marker on the last block.
      const allLong = hasLong && topLevel === LONG
      const long = allLong ? 4 : hasLong && !topLevel ? own.long : 0
      mark(blocks, { places: own.places.slice(0, topLevel ? 3 : 4), long }, [LONG, SHORT])
      if (topLevel) Object.assign(request, allLong ? LONG : SHORT)
    }
    return requests
  })

const gptPart = fc.oneof(
  { weight: 4, arbitrary: textBlock },
  { weight: 1, arbitrary: fc.constant({ type: 'image_url', image_url: { url: 'data:image/png;base64,AAAA' } }) },
)
const gptTurn = fc.oneof(
  fc.tuple(
    content(rarely(fc.constant({ type: 'refusal', refusal: 'No.' }), text('Yes.'))).map(assistant),
    content(gptPart).map(user),
  ),
  list(content(textBlock), 1, 3).map((results) => [
    {
      ...assistant(null),
      tool_calls: results.map((_, id) => ({
        id: `t${id}`,
        type: 'function',
        function: { name: 'a', arguments: '{}' },
      })),
    },
    ...results.map((result, id) => ({ role: 'tool', tool_call_id: `t${id}`, content: result })),
  ]),
  content(textBlock).map((note) => [assistant('Yes.'), { role: 'developer', content: note }]),
)

export const gptConversation = fc
  .record({
    model: fc.constantFrom('gpt-6-sol', 'gpt-5.6-terra', 'gpt-6.2-sol', 'gpt-7', 'gpt-4o'),
    names: toolNames,
    instructions: list(fc.record({ role: fc.constantFrom('system', 'developer'), content: content(textBlock) }), 0, 2),
    opening: list(content(gptPart).map(user), 1, 2),
    turns: list(gptTurn, 0, 3),
    own: ownMarkers,
    setting: rarely(
      fc.constantFrom(EXPLICIT, { prompt_cache_options: { mode: 'implicit' } }, { prompt_cache_retention: '24h' }),
      {},
    ),
    response_format: maybe(fc.constant({ type: 'json_schema', json_schema: { name: 'answer', schema } })),
  })
  .map(({ model, names, instructions, opening, turns, own, setting, response_format }) => {
    const tools = names?.map((name) => ({
      type: 'function',
      function: { name, description: words(400, name), parameters: schema },
    }))
    const requests = growing([...instructions, ...opening], turns, (messages) => ({
      model,
      tools,
      response_format,
      messages,
    }))
    if (model === 'gpt-4o') return requests
    for (const request of requests) {
      const parts = request.messages.flatMap((each) => blocksOf(each.content))
      const markable = parts.filter((part) => part.type !== 'refusal' && !isBlankText(part))
      mark(markable, own, [model === 'gpt-7' ? BREAK : BREAK_LONG, BREAK])
      Object.assign(request, setting)
    }
    return requests
  })
