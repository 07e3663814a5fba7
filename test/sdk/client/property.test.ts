import fc from 'fast-check'
import { expect, test } from 'vitest'
import { promptText } from '../../support/vendor/prompt-text'
import { respond, VendorSimulator } from '../../support/vendor/simulator'
import { manifestFrom, manifestRecipe } from './manifests'
import { claudeConversation, gptConversation } from './requests'
import { deepFreeze, impose, openGarner } from './support'

const orders = (items) =>
  items.length < 2
    ? [items]
    : items.flatMap((item, at) => orders(items.toSpliced(at, 1)).map((rest) => [item, ...rest]))

/** The request under every order of the blocks within each of its system messages. */
function reorderings(request) {
  if (Array.isArray(request.system)) return orders(request.system).map((system) => ({ ...request, system }))
  let variants = [request.messages]
  for (const [at, message] of request.messages.entries()) {
    if (message.role !== 'system' && message.role !== 'developer') break
    if (!Array.isArray(message.content)) continue
    variants = variants.flatMap((all) =>
      orders(message.content).map((content) => all.with(at, { ...message, content })),
    )
  }
  return variants.map((messages) => ({ ...request, messages }))
}

function objectsIn(value) {
  if (typeof value !== 'object' || value === null) return []
  return [value, ...Object.values(value).flatMap(objectsIn)]
}

const textsIn = (request) => objectsIn(request).filter(({ type, text }) => type === 'text' && text !== undefined)
const blankCount = (request) => textsIn(request).filter(({ text }) => !text.trim()).length
const markerOf = (block) =>
  block.prompt_cache_breakpoint ?? (block.cache_control?.type === 'ephemeral' && block.cache_control)
const listMarkers = (request) => objectsIn(request).map(markerOf).filter(Boolean)
const longCount = (request) => listMarkers(request).filter(({ ttl }) => ttl === '1h' || ttl === '12h').length
const settingsOf = ({ tools, system, messages, prompt_cache_options, prompt_cache_key, ...settings }) => settings

/** Checks what was sent against what the caller gave, and says which kinds of edit were made. */
function check(format, given, sent, rewrite) {
  const read = (request) => promptText(format, request, { ignoreToolOrder: rewrite !== 'never' })
  const mayMove = rewrite === 'always' || (rewrite === 'safe' && format === 'openai-chat')
  const moved = read(sent) !== read(given)
  if (moved) expect(mayMove && reorderings(given).some((variant) => read(variant) === read(sent))).toBe(true)
  expect(settingsOf(sent)).toEqual(settingsOf(given))
  expect(sent.messages).toHaveLength(given.messages.length)
  // Vendors refuse a text block with nothing in it, so a cut must not leave one.
  expect(blankCount(sent)).toBe(blankCount(given))
  for (const marker of listMarkers(given)) expect(listMarkers(sent)).toContainEqual(marker)
  expect(listMarkers(sent).length).toBeGreaterThanOrEqual(listMarkers(given).length)

  const blockCount = ({ system, messages }) => [system, ...messages.map(({ content }) => content)].flat().length
  const cut = blockCount(sent) > blockCount(given)
  if (rewrite === 'never') expect(cut).toBe(false)
  return {
    marked: listMarkers(sent).length > listMarkers(given).length,
    long: longCount(sent) > longCount(given),
    sorted: promptText(format, sent) !== promptText(format, { ...sent, tools: given.tools }),
    moved,
    cut,
  }
}

const circumstances = fc.record({
  rewrite: fc.constantFrom('always', 'always', 'safe', 'safe', 'never'),
  singleTurn: fc.boolean(),
  maxMarkers: fc.constantFrom(4, 4, 4, 3, 1),
  pauseMs: fc.constantFrom(1000, 400_000, 4_000_000),
})

test.each([
  ['anthropic', claudeConversation],
  ['openai-chat', gptConversation],
])('%s: under any manifest, the vendor accepts the request and reads the same words', async (format, conversation) => {
  const edits = new Set()

  async function holds(requests, recipe, { rewrite, singleTurn, maxMarkers, pauseMs }) {
    const garner = openGarner({ rewrite, maxMarkers, retryUnedited: false })
    const simulator = new VendorSimulator()
    async function converse() {
      for (const given of deepFreeze(requests)) {
        garner.clock.now += pauseMs
        const vendor = (sent) => {
          const bill = simulator.bill(format, sent, garner.clock.now)
          for (const [edit, made] of Object.entries(check(format, given, sent, rewrite))) if (made) edits.add(edit)
          return respond(format, sent, bill)
        }
        await garner.g.call(given, vendor, { singleTurn })
      }
      await garner.g.flush()
    }
    try {
      await converse()
      // A new order changes the prefixes after it, so only the second manifest can name cuts behind one.
      for (let round = 0; round < 2; round++) {
        const { manifest_version } = await impose(garner, manifestFrom(recipe, garner.events))
        await converse()
        expect(garner.events.at(-1).manifest_version).toBe(manifest_version)
      }
      // A write to the frozen input throws, and Garner would hide that behind the untouched call and a warning.
      expect(garner.events.filter(({ trace }) => trace)).toHaveLength(3 * requests.length)
      expect(garner.warnings.filter((warning) => !/claude-next|gpt-7/.test(warning))).toEqual([])
    } finally {
      await garner.close()
    }
  }

  await fc.assert(fc.asyncProperty(conversation, manifestRecipe, circumstances, holds), { seed: 20261221, numRuns: 50 })
  expect([...edits].sort()).toEqual(['cut', 'long', 'marked', 'moved', 'sorted'])
})
