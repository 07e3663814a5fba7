import { readFileSync } from 'node:fs'
import { Validator } from '@cfworker/json-schema'
import { Garner } from 'garner-llm'
import { expect, test } from 'vitest'
import { PROMPT_FAULTS } from '../../../src/tools/config/accepted'
import { CODE_ONLY_OPTIONS, checkOptions } from '../../../src/tools/config/check'
import { parseConfig } from '../../../src/tools/config/parse'

const readSchema = () => JSON.parse(readFileSync('garner.config.schema.json', 'utf8'))
const schema = readSchema()
const FILE_ONLY_KEYS = ['$schema', 'acceptedFindings']
const validator = new Validator(readSchema(), '7')

/** Every place in a file that the schema describes: its schema, and how to make a file with a given value there. */
function* listPlaces(node, path = '', enclose = (value) => value) {
  const own = node.$ref ? schema.definitions[node.$ref.split('/').at(-1)] : node
  for (const choice of own.anyOf ?? []) yield* listPlaces(choice, path, enclose)
  yield { path, node: own, enclose }
  const required = Object.fromEntries((own.required ?? []).map((key) => [key, key === 'provider' ? 'openai' : 1]))
  const members = Object.entries(
    own.properties ?? (own.additionalProperties ? { 'a=b': own.additionalProperties } : {}),
  )
  for (const [key, member] of members)
    yield* listPlaces(member, `${path}/${key}`, (value) => enclose({ ...required, [key]: value }))
}
const places = [...listPlaces(schema)]

/** The constructor lists the keys or the words that it takes when it refuses another. */
function listAccepted(options) {
  try {
    new Garner(options)
  } catch (error) {
    const [, keys, words] = /\(([\w, ]+)\)$|must be one of (.*)$/.exec(String(error)) ?? []
    return (keys ?? words)?.split(', ')
  }
}

function isAccepted(options) {
  try {
    return !!checkOptions(parseConfig(JSON.stringify(options)))
  } catch {
    return false
  }
}

test('the schema has the same keys and choices as the options, at every depth', () => {
  const listing = places.filter(({ node }) => node.properties ?? node.enum)
  expect(listing.map(({ path }) => path)).toContain('/models/a=b/prices')
  for (const { path, node, enclose } of listing) {
    const accepted = listAccepted(enclose(node.enum ? 'unknown' : { unknown: 1 }))
    const inSchema = node.enum ?? Object.keys(node.properties).filter((key) => !FILE_ONLY_KEYS.includes(key))
    expect(accepted?.filter((key) => !CODE_ONLY_OPTIONS.includes(key)).sort(), path).toEqual([...inSchema].sort())
  }
})

test('the schema and the checks accept the same values', () => {
  const tags = (count) => Object.fromEntries(Array.from({ length: count }, (_, at) => [`a=${at}`, 'x']))
  const keyed = ['', 'chat', '=a', 'site 1x', '1x9k2m4p7qz', 'k'.repeat(257)].flatMap((key) =>
    [{}, 'openai'].map((value) => ({ [key]: value })),
  )
  const common = [
    null,
    true,
    0,
    1,
    1.5,
    -1,
    2 ** 53,
    '',
    'word',
    'https://a.test',
    [],
    {},
    tags(64),
    tags(65),
    ...keyed,
  ]
  const disagreements: string[] = []
  for (const { path, node, enclose } of places) {
    const { minimum = 0, maximum = 0, maxLength = 2000 } = node
    const edges = [minimum, minimum - 1e-4, maximum, maximum + 1, 'x'.repeat(maxLength), 'x'.repeat(maxLength + 1)]
    for (const value of [...common, ...edges, ...(node.enum ?? [])]) {
      // A schema can't tell whether text is a key.
      if (path === '/manifestPublicKey' && value && typeof value === 'string') continue
      const options = enclose(value)
      if (validator.validate(options).valid !== isAccepted(options))
        disagreements.push(`${path}: ${JSON.stringify(value).slice(0, 40)}`)
    }
  }
  expect(disagreements).toEqual([])
})

test.each([
  ...PROMPT_FAULTS.map((code) => [{ code }, true]),
  [{ code: 'CHANGING_PREFIX', file: 'a.ts', place: 'tools', reason: 'Known' }, true],
  [{ code: 'COLD_BURST' }, false],
  [{ file: 'a.ts' }, false],
  [{ code: 'CHANGING_PREFIX', file: '' }, false],
  [{ code: 'CHANGING_PREFIX', line: 3 }, false],
  ['CHANGING_PREFIX', false],
])('the schema and the checks agree on the accepted finding %j', (entry, isValid) => {
  const options = { acceptedFindings: [entry] }
  expect([validator.validate(options).valid, isAccepted(options)]).toEqual([isValid, isValid])
})
