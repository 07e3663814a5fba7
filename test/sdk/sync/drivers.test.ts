import { spawnSync } from 'node:child_process'
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { buildSync } from 'esbuild'
import { expect, onTestFinished, test, vi } from 'vitest'
import { nameResultCode } from '../../../src/storage/drivers/built-in'
import { chooseDriver } from '../../../src/storage/drivers/choose'
import { explainNativeFailure } from '../../../src/storage/drivers/native'
import { DRIVER_CONTRACT } from './driver-contract'
import { useSandbox } from './sandbox'

const box = useSandbox()

test.for(Object.entries(DRIVER_CONTRACT))('%s', ([, check]) => check(box.folder))

test.for([
  [{ node: '24.19.0' }, '--no-experimental-sqlite'],
  [{ node: '20.11.1', deno: '2.1.0' }, 'Deno 2.2'],
  [{ node: '22.6.0', bun: '1.3.11' }, 'libsqlite3'],
])('%o never gets the native package, even with no SQLite of its own', ([versions, cure]) => {
  const lookUp = vi.spyOn(process, 'getBuiltinModule').mockReturnValue(undefined)
  onTestFinished(() => lookUp.mockRestore())
  expect(() => chooseDriver(versions)).toThrow(expect.objectContaining({ cure: expect.stringContaining(cure) }))
})

test("Node 20 does not load an application's better-sqlite3 13", () => {
  const installed = join(box.folder, 'node_modules/better-sqlite3')
  mkdirSync(installed, { recursive: true })
  writeFileSync(join(installed, 'package.json'), '{ "version": "13.2.0" }')
  writeFileSync(join(installed, 'index.js'), 'process.exit(139)')
  const contents = `import { loadNativeSqlite } from './src/storage/drivers/native'
    try { loadNativeSqlite(20) } catch (error) { console.log(error.message, error.cure) }`
  const outfile = join(box.folder, 'load.mjs')
  buildSync({ stdin: { contents, resolveDir: '.' }, bundle: true, platform: 'node', format: 'esm', outfile })
  const { status, stdout } = spawnSync(process.execPath, [outfile], { encoding: 'utf8' })
  expect([status, stdout]).toEqual([0, expect.stringMatching(/would crash Node 20.*npm install better-sqlite3@12/)])
})

test('a binary for another Node is explained in full, and the cure is to rebuild it', () => {
  const message = `The module '/app/better_sqlite3.node'
was compiled against a different Node.js version using
NODE_MODULE_VERSION 108. This version of Node.js requires
NODE_MODULE_VERSION 115. Please try re-compiling or re-installing
the module (for instance, using \`npm rebuild\` or \`npm install\`).`
  expect(explainNativeFailure(new Error(message))).toMatchObject({
    message: expect.stringMatching(/\.node' was compiled .* requires NODE_MODULE_VERSION 115\)$/),
    cure: expect.stringContaining('npm rebuild better-sqlite3'),
  })
})

test('a package that is missing is to be installed, and under Next.js also to be traced', () => {
  const missing = new Error("Cannot find module 'better-sqlite3'\nRequire stack:\n- /app/index.js")
  expect(explainNativeFailure(missing).cure).toMatch(/npm install better-sqlite3@12` where/)
  vi.stubEnv('NEXT_RUNTIME', 'nodejs')
  expect(explainNativeFailure(missing).cure).toContain('outputFileTracingIncludes')
})

test.for([
  [{ code: 'ERR_SQLITE_ERROR', errcode: 517 }, 'SQLITE_BUSY'],
  [{ name: 'SQLiteError', errno: 26 }, 'SQLITE_NOTADB'],
  [{ code: 'ERR_SQLITE_ERROR', message: 'database or disk is full' }, 'SQLITE_FULL'],
  [{ code: 'ERR_SQLITE_ERROR', message: 'no such table: t' }, 'SQLITE_ERROR'],
  [{ code: 'EPERM', errno: 5 }, 'EPERM'],
])("a runtime's error %o has the code %s", ([error, code]) => expect(nameResultCode(error)).toMatchObject({ code }))
