import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import * as sdk from 'garner-llm'
import * as bedrock from 'garner-llm/bedrock'
import * as redis from 'garner-llm/redis'
import * as server from 'garner-llm/server'
import ts from 'typescript'
import { describe, expect, it } from 'vitest'
import { ROUTES } from '../../src/server/routes'

const read = (path) => readFileSync(path, 'utf8')
const reference = read('docs/reference.md')
const unlisted = (names) =>
  names.filter((name) => !reference.includes(`\`${name}\``) && !reference.includes(`\`${name}(`))

function listFields(type) {
  const source = read('src/sdk/options/garner-options.ts') + read('src/sdk/options/call-options.ts')
  const [, base, body] = new RegExp(`interface ${type}(?:<.*?>)? (?:extends (\\w+) )?{(.*?)\\n}`, 's').exec(source)
  return [...[...body.matchAll(/^ {2}(\w+)\?:/gm)].map(([, name]) => name), ...(base ? listFields(base) : [])]
}

function listMembers(garner) {
  const methods = Object.getOwnPropertyNames(Object.getPrototypeOf(sdk.Garner.prototype))
  const fields = Object.entries(garner).flatMap(([name, value]) =>
    typeof value === 'function' ? name : Object.keys(value).map((method) => `${name}.${method}`),
  )
  return [...methods.filter((name) => name !== 'constructor'), ...fields]
}

describe('the reference', () => {
  it.each([
    ['option', () => listFields('GarnerOptions'), 'bufferPath'],
    ['call option', () => listFields('CallOptions'), 'singleTurn'],
    ['member', () => listMembers(new sdk.Garner({ enabled: false })), 'telemetry.getSummary'],
    ['export', () => Object.keys({ ...sdk, ...bedrock, ...redis, ...server }), 'RateLimitError'],
    ['route', () => ROUTES.map(({ endpoint }) => endpoint), 'POST /v1/ingest'],
  ])('lists every %s', (_, names, example) => {
    expect(names()).toContain(example)
    expect(unlisted(names())).toEqual([])
  })
})

/** These types only describe the parts of other libraries' clients that Garner calls. */
const FOREIGN_TYPES = ['GeminiCachesApi', 'Commands', 'Ioredis', 'IoredisNode', 'NodeRedis']

/** Each exported type and member that an entry point leads to, following types by name through relative imports. */
function listPublicDeclarations(entry) {
  const files = new Map()
  const visited = new Set()
  const declarations = []

  function parse(path) {
    if (!files.has(path)) files.set(path, ts.createSourceFile(path, read(path), ts.ScriptTarget.Latest, true))
    return files.get(path)
  }

  function followName(file, name) {
    if (FOREIGN_TYPES.includes(name)) return
    for (const statement of file.statements) {
      const bindings = statement.exportClause ?? statement.importClause?.namedBindings
      const binding = bindings?.elements?.find((element) => element.name.text === name)
      const from = statement.moduleSpecifier?.text
      if (binding && from?.startsWith('.')) {
        const base = join(dirname(file.fileName), from)
        const path = existsSync(`${base}.ts`) ? `${base}.ts` : join(base, 'index.ts')
        followName(parse(path), (binding.propertyName ?? binding.name).text)
      } else if (statement.name?.text === name && !visited.has(statement)) {
        visited.add(statement)
        if (hasModifier(statement, ts.ModifierFlags.Export)) record(statement, name)
        ts.forEachChild(statement, (child) => visit(child, name))
      }
    }
  }

  function record(node, name) {
    const isDocumented = node.jsDoc?.some(({ comment }) => comment) ?? false
    declarations.push({ name, path: node.getSourceFile().fileName, isDocumented })
  }

  function visit(node, owner) {
    if (ts.isBlock(node) || isHidden(node)) return
    if (ts.isTypeReferenceNode(node) || ts.isExpressionWithTypeArguments(node)) {
      followName(node.getSourceFile(), (node.typeName ?? node.expression).getText())
    }
    const isMember = (ts.isTypeElement(node) || ts.isClassElement(node)) && node.name && !isInOneLineType(node)
    if (isMember) record(node, `${owner}.${node.name.getText()}`)
    ts.forEachChild(node, (child) => visit(child, owner))
  }

  const file = parse(entry)
  for (const statement of file.statements) {
    const names = statement.exportClause?.elements.map((element) => element.name) ?? [statement.name]
    if (!statement.exportClause && !hasModifier(statement, ts.ModifierFlags.Export)) continue
    for (const name of names) if (name) followName(file, name.text)
  }
  return declarations
}

const hasModifier = (node, flag) => (ts.getCombinedModifierFlags(node) & flag) !== 0

/** The fields of a type such as `{ id: string; key: string }` are described by the comment on the member that has it. */
const isInOneLineType = ({ parent }) => ts.isTypeLiteralNode(parent) && !parent.getText().includes('\n')

/** Editors never show these members' own comments: an override inherits one, and an overload hides its body. */
function isHidden(node) {
  if (!ts.isClassElement(node)) return false
  const isOverloaded = node.parent.members.some((other) => other !== node && other.name?.text === node.name?.text)
  return (
    node.name?.text.startsWith('#') ||
    hasModifier(node, ts.ModifierFlags.NonPublicAccessibilityModifier | ts.ModifierFlags.Override) ||
    ts.getJSDocTags(node).some(({ tagName }) => tagName.text === 'internal') ||
    (isOverloaded && node.body !== undefined)
  )
}

it.each([
  ['src/index.ts', 'TelemetryApi.getSummary'],
  ['src/bedrock.ts', 'AwsCredentials.accessKeyId'],
  ['src/redis.ts', 'redisMemoStorage'],
  ['src/server/index.ts', 'createApp'],
])('%s has a doc comment on every public type and member', (entry, example) => {
  const declarations = listPublicDeclarations(entry)
  expect(declarations.map(({ name }) => name)).toContain(example)
  const undocumented = declarations.filter(({ isDocumented }) => !isDocumented)
  expect(undocumented.map(({ path, name }) => `${path}: ${name}`)).toEqual([])
})

const listAnchors = (path) =>
  [...read(path).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )

const docs = readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []))

it.each(docs)('%s links only to pages that ship beside it', (page) => {
  expect(read(page).match(/\]\(\.\.\/.*?\)/g)).toBeNull()
})

describe.each(['README.md', 'CONTRIBUTING.md', ...docs])('%s', (page) => {
  it('has no broken link', () => {
    const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
      const path = file ? join(dirname(page), file) : page
      return !existsSync(path) || (anchor && !listAnchors(path).includes(anchor))
    })
    expect(broken.map(([link]) => link)).toEqual([])
  })

  it('names only files and folders that exist', () => {
    const paths = read(page).match(/(?<![\w/.-])(?:src|test|bench|examples|scripts)\/[\w./-]*\w/g) ?? []
    expect(paths.filter((path) => !existsSync(path))).toEqual([])
  })
})
