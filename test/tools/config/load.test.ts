import { writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { loadConfig } from '../../../src/tools/config'
import { writeConfig } from './support'

const OPTIONS = { mode: 'observe', defaults: { tags: { team: 'café // 1' } }, sites: { 'job=a': { singleTurn: true } } }
const TYPED = `// Ours
{
  "$schema": "./node_modules/garner-llm/garner.config.schema.json",
  "mode": "observe", /* for now */
  "defaults": { "tags": { "team": "café // 1", }, },
  "sites": { "job=a": { "singleTurn": true } },
}
`

test.each([
  ['comments and trailing commas', TYPED],
  ['a byte-order mark', `\ufeff${TYPED}`],
  ['CRLF', TYPED.replaceAll('\n', '\r\n')],
  ['CR', TYPED.replaceAll('\n', '\r')],
  ['UTF-16', Buffer.from(`\ufeff${TYPED}`, 'utf16le')],
  ['big-endian UTF-16 with no mark', Buffer.from(TYPED, 'utf16le').swap16()],
])('reads a file with %s', (_, content) => {
  expect(loadConfig(writeConfig(content).file)).toEqual(OPTIONS)
})

test.each([
  ['{\n  "maxMarker": 2\n}', '2:3: maxMarker is not one of the options. Did you mean "maxMarkers"?'],
  ['{ "buffer_path": "a" }', '1:3: buffer_path is not one of the options. Did you mean "bufferPath"?'],
  ['{ "zebra": 1 }', '1:3: zebra is not one of the options (baseUrl, '],
  ['\ufeff{\r\n"mode": "observe",\r\n "stagger": "yes" }', '3:2: stagger must be true or false'],
  ['{ "stagger": null }', '1:3: stagger must be true or false'],
  ['{ "mode": "observe",\n"mode": "optimize" }', '2:1: "mode" is given twice'],
  ['{ "sites": { "a=b": {},\n"a=b": {} } }', '2:1: "a=b" is given twice'],
  [
    '{ "sites": { "a=b": {}, "a=c": { "scope": "x",\n"singleturn": true } } }',
    '2:1: in sites["a=c"], singleturn is not one of the call options. Did you mean "singleTurn"?',
  ],
  ['{ "sites": {\n"chat": {} } }', '2:1: the key of sites["chat"] must be a tag, as in "feature=extract"'],
  ['{ "defaults": { "tags": { "a": "b",\n"n": 1 } } }', '2:1: in defaults, tags.n must be text'],
  ['{ "defaults": {\n"keepWarm": 1 } }', '2:1: in defaults, keepWarm must be true or false'],
  ['{ "models": { "m": {\n"prices": { "input": 1 } } } }', '2:1: models.m.prices.output must be a number'],
  ['{ "models": { "m": { "prices": { "output": 1,\n"input": "1" } } } }', '2:1: models.m.prices.input must be'],
  ['{ "keepWarm": true }', '1:3: keepWarm is an option of calls. Move it into "defaults"'],
  ['{ "logger": {} }', '1:3: logger can be given only in code'],
  ['{ "__proto__": { "mode": "observe" } }', '1:3: __proto__ is not one of the options'],
  ['{ "apiKey": "k",\n"baseUrl": "http://garner.test" }', '2:1: baseUrl must be HTTPS'],
  ['{ "mode": "observe"\n  "stagger": true }', '2:3: a comma is missing'],
  ['{ "bufferPath": "C:\\data\\garner.db" }', '1:17: a backslash in text must be doubled'],
  ['{ "bufferPath": "C:\\temp\\new.db" }', '1:3: bufferPath holds a control character'],
  ["{ 'mode': 'observe' }", '1:3: this is not JSON'],
  ['{ "mode": "observe"', '1:20: a closing } is missing'],
  ['', '1:1: the file is empty'],
  ['\n[]', '2:1: the file must hold one object'],
])('refuses %j with the place and the cause', (content, message) => {
  const { file } = writeConfig(content)
  expect(() => loadConfig(file)).toThrow(`${file}:${message}`)
})

test.each(['{ "apiKey": hunter2 }', '{ "apiKey": "hunter2 }', '{ "apiKey": "hunter2é" }'])(
  'the refusal of %j does not repeat the key',
  (content) => {
    expect(() => loadConfig(writeConfig(content).file)).toThrow(/^(?!.*hunter2).*:1:\d+: /)
  },
)

test('a file that is missing, a folder or not text is refused', () => {
  const { folder, file } = writeConfig(Buffer.from('{ "hashSecret": "café" }', 'latin1'))
  expect(() => loadConfig(file)).toThrow(`${file} is not text in UTF-8 or UTF-16`)
  expect(() => loadConfig(folder)).toThrow(`${folder} is a folder`)
  expect(() => loadConfig(`${file}x`)).toThrow(`${file}x does not exist`)
})

test("paths start at the file's folder, and a manifest file must be there", () => {
  const { folder, file } = writeConfig('{ "bufferPath": "data/garner.db",\n  "manifestFile": "m.json" }')
  const manifestFile = join(folder, 'm.json')
  expect(() => loadConfig(file)).toThrow(`${file}:2:3: manifestFile names ${manifestFile}, which does not exist`)
  writeFileSync(manifestFile, '[]')
  expect(loadConfig(file)).toEqual({ bufferPath: join(folder, 'data/garner.db'), manifestFile })
  expect(loadConfig(writeConfig('{ "bufferPath": ":memory:" }').file).bufferPath).toBe(':memory:')
  expect(loadConfig(writeConfig('{ "bufferPath": "~/g.db" }').file).bufferPath).toBe(join(homedir(), 'g.db'))
})

test('a path wins over GARNER_CONFIG, and with neither and no file there are no options', () => {
  vi.stubEnv('GARNER_CONFIG', '')
  expect(loadConfig()).toEqual({})
  vi.stubEnv('GARNER_CONFIG', writeConfig('{ "maxMarkers": 1 }').file)
  expect(loadConfig()).toEqual({ maxMarkers: 1 })
  expect(loadConfig(writeConfig('{ "maxMarkers": 2 }').file)).toEqual({ maxMarkers: 2 })
})
