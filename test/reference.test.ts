import { readdirSync, readFileSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import * as sdk from 'garner-llm'
import * as redis from 'garner-llm/redis'
import * as server from 'garner-llm/server'
import { describe, expect, it } from 'vitest'
import { ROUTES } from '../src/server/routes'

const read = (path) => readFileSync(path, 'utf8')
const reference = read('docs/reference.md')
const unlisted = (names) =>
  names.filter((name) => !reference.includes(`\`${name}\``) && !reference.includes(`\`${name}(`))

function fieldsOf(type) {
  const source = read('src/options/garner-options.ts') + read('src/options/call-options.ts')
  const [, base, body] = new RegExp(`interface ${type} (?:extends (\\w+) )?{(.*?)\\n}`, 's').exec(source)
  return [...[...body.matchAll(/^ {2}(\w+)\?:/gm)].map(([, name]) => name), ...(base ? fieldsOf(base) : [])]
}

function membersOf(garner) {
  const methods = Object.getOwnPropertyNames(Object.getPrototypeOf(sdk.Garner.prototype))
  const fields = Object.entries(garner).flatMap(([name, value]) =>
    typeof value === 'function' ? name : Object.keys(value).map((method) => `${name}.${method}`),
  )
  return [...methods.filter((name) => name !== 'constructor'), ...fields]
}

describe('the reference', () => {
  it.each([
    ['option', () => fieldsOf('GarnerOptions'), 'bufferPath'],
    ['call option', () => fieldsOf('CallOptions'), 'singleTurn'],
    ['member', () => membersOf(new sdk.Garner({ enabled: false })), 'telemetry.getSummary'],
    ['export', () => Object.keys({ ...sdk, ...redis, ...server }), 'RateLimitError'],
    ['route', () => ROUTES.map(({ endpoint }) => endpoint), 'POST /v1/ingest'],
  ])('lists every %s', (_, names, example) => {
    expect(names()).toContain(example)
    expect(unlisted(names())).toEqual([])
  })
})

const anchorsOf = (path) =>
  [...read(path).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )

const docs = readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []))

it.each(['README.md', 'CONTRIBUTING.md', ...docs])('%s has no broken link', (page) => {
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
    const path = file ? join(dirname(page), file) : page
    return !statSync(path, { throwIfNoEntry: false }) || (anchor && !anchorsOf(path).includes(anchor))
  })
  expect(broken.map(([link]) => link)).toEqual([])
})
