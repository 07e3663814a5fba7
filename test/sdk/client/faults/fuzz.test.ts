import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { UnprocessableEntityError } from '../../../../src/core/protocol/errors'
import { checkEvent, parseManifest } from '../../../../src/core/protocol/schemas'
import { isObject } from '../../../../src/core/util/json'
import { EVENT_STREAM, garner, sse } from '../../../vendors/streams/support'
import { manifest as emptyManifest } from '../../sync/support'
import { manifestFrom, manifestRecipe } from '../manifests'
import { deepFreeze, everyRewrite, openGarner, toClaude } from '../support'
import { mutated, mutations, seeded } from './mutations'
import { listContent, packed, REQUESTS } from './requests'
import { EVENTS, MESSAGES_URL, post, succeeds } from './support'

const FORMATS = Object.entries(REQUESTS)
const OPTIONS = { bufferPath: ':memory:', rewrite: 'always' }

/** The events of a request, from which to make a manifest that has something to say about it. */
async function rehearse(request) {
  const { g, folder, events } = garner(OPTIONS)
  await succeeds(g, packed(request))
  return { events, manifestFile: join(folder, 'manifests.json') }
}

/** It names no model, and so stands for all. */
const forEveryModel = (fields) => ({ ...emptyManifest('v1'), provider: undefined, model: undefined, ...fields })

test.each(FORMATS)('%s: a malformed request keeps its content, and its event is valid', async (_, request) => {
  const rehearsal = await rehearse(request)
  writeFileSync(rehearsal.manifestFile, JSON.stringify(forEveryModel({ policy: everyRewrite(rehearsal.events) })))
  const { g, events, warnings } = garner({ ...OPTIONS, manifestFile: rehearsal.manifestFile })
  let edited = 0
  const holds = async (changes) => {
    const malformed = mutated(request, changes)
    // A body that is no object has a warning of its own, which would silence the one that matters below.
    fc.pre(!request.body || isObject(malformed.body))
    const given = deepFreeze(packed(malformed))
    const { sent } = await succeeds(g, given)
    expect(listContent(sent)).toEqual(listContent(given))
    expect(events.splice(0).flatMap((event) => checkEvent(event).reason ?? [])).toEqual([])
    if (sent !== given) edited++
  }
  await fc.assert(fc.asyncProperty(mutations, holds), seeded(300))
  expect(edited).toBeGreaterThan(100)
  // A reader that threw would be hidden behind the untouched call, but for its warning.
  expect(warnings.filter((warning) => !warning.includes('No known provider'))).toEqual([])
})

function validates(manifest) {
  try {
    return Boolean(parseManifest(manifest))
  } catch (error) {
    expect(error).toBeInstanceOf(UnprocessableEntityError)
    return false
  }
}

test.each(FORMATS)('%s: a manifest is refused with one warning, or changes no content', async (_, request) => {
  const { events, manifestFile } = await rehearse(request)
  const { fingerprint } = events[0]
  const candidate = {
    fingerprint,
    ttl_seconds: 60,
    block_hashes: [],
    estimated_savings_per_hit: 1,
    max_response_tokens: 9,
  }
  const memoization = { enabled: true, max_ttl_seconds: 60, candidates: [candidate] }
  const given = deepFreeze(packed({ ...request, temperature: 1 }))
  const content = listContent(given)
  const seen = new Set()

  const holds = async (recipe, changes) => {
    const manifest = mutated(forEveryModel({ ...manifestFrom(recipe, events), memoization }), changes)
    const isValid = validates(manifest)
    writeFileSync(manifestFile, JSON.stringify([manifest]))
    const { g, warnings, close } = openGarner({ ...OPTIONS, manifestFile })
    try {
      // A pinned manifest serves the first call before it has been validated.
      const early = await succeeds(g, given)
      await g.ready()
      const late = await succeeds(g, given)
      for (const { sent } of [early, late]) expect(listContent(sent)).toEqual(content)
      expect(warnings).toEqual(isValid ? [] : [expect.stringContaining('Refused a manifest')])
      seen.add(isValid)
    } finally {
      await close()
    }
  }
  await fc.assert(fc.asyncProperty(manifestRecipe, mutations, holds), seeded(20))
  expect(seen.size).toBe(2)
})

test('manifest validation gives a manifest that validates again, or a typed error', async () => {
  const { events } = await rehearse(REQUESTS.anthropic)
  const nearlyRight = fc.tuple(manifestRecipe, mutations).map(([recipe, changes]) => {
    return mutated(forEveryModel(manifestFrom(recipe, events)), changes)
  })
  const holds = (input) => {
    if (validates(input)) expect(parseManifest(parseManifest(input))).toEqual(parseManifest(input))
  }
  fc.assert(
    fc.property(fc.oneof(nearlyRight, fc.anything({ withNullPrototype: true, withBigInt: true })), holds),
    seeded(500),
  )
})

const cuts = fc.array(fc.nat(2000), { maxLength: 30 })

/** Sends bytes through `g.fetch` in pieces. They must come out as they went in. Gives the call's event. */
async function passOn({ g, events }, bytes, at) {
  const ends = [0, ...at.map((each) => each % (bytes.length + 1)).sort((a, b) => a - b), bytes.length]
  const pieces = ends.slice(1).map((end, index) => bytes.subarray(ends[index], end))
  const inner = async () => new Response(ReadableStream.from(pieces), { headers: EVENT_STREAM })
  const response = await g.wrapFetch(inner)(MESSAGES_URL, post(toClaude({ stream: true })))
  expect(Buffer.from(await response.arrayBuffer()).equals(bytes)).toBe(true)
  expect(events).toHaveLength(1)
  return events.pop()
}

test('event stream: any bytes, cut anywhere, are passed on and counted once', async () => {
  const opened = garner(OPTIONS)
  const piece = fc.oneof(
    fc.uint8Array({ maxLength: 20 }),
    fc.constantFrom(
      'data:',
      'data: [DONE]',
      'event: ',
      'retry: x',
      'id: \0',
      ':',
      '\n',
      '\r',
      '\r\n\r\n',
      '\ufeff',
      '{',
    ),
    mutations.map((changes) => sse(...mutated(EVENTS, changes).map((event) => ({ ...event, type: undefined })))),
  )
  const holds = async (pieces, at) => {
    const event = await passOn(opened, Buffer.concat(pieces.map((each) => Buffer.from(each))), at)
    expect(checkEvent(event).reason).toBeUndefined()
  }
  await fc.assert(fc.asyncProperty(fc.array(piece), cuts, holds), seeded(400))
  expect(opened.warnings).toEqual([])
})

test('event stream: the usage is found among noise, under any line ending, cut anywhere', async () => {
  const opened = garner(OPTIONS)
  const noise = fc.constantFrom('', ': 🙂\n\n', 'data: {"é\n\n', 'data: null\n\n', 'retry: x\n\n', 'what\n\n', '\n\n\n')
  const holds = async (between, lineEnd, at) => {
    const stream = EVENTS.map((event, index) => between[index] + sse(event)).join('')
    const { usage } = await passOn(opened, Buffer.from(stream.replaceAll('\n', lineEnd)), at)
    expect(usage).toMatchObject({ input_tokens: 20, output_tokens: 7 })
  }
  await fc.assert(
    fc.asyncProperty(fc.tuple(noise, noise, noise), fc.constantFrom('\n', '\r\n', '\r'), cuts, holds),
    seeded(200),
  )
})

test('event stream: an event of 20 MB is passed on unread, and the next is read', async () => {
  const bytes = Buffer.from(`data: ${'x'.repeat(20e6)}\n\n${sse(...EVENTS)}`)
  const { usage } = await passOn(garner(OPTIONS), bytes, [5e6, 10e6, 17e6])
  expect(usage).toMatchObject({ input_tokens: 20, output_tokens: 7 })
})
