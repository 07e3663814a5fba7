import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { createInterface } from 'node:readline'
import { text } from 'node:stream/consumers'
import { buildSync } from 'esbuild'
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest'
import { useSandbox } from '../../sync/sandbox'

/** Runs worker.ts in real processes, each with the test's folder as its home. */
export function useApplication() {
  const box = useSandbox()
  let built = ''
  // These processes end before optimizing their code would pay, so the optimizing compiler is off.
  const toArguments = (options) => ['--expose-gc', '--no-opt', join(built, 'start.cjs'), JSON.stringify(options)]
  beforeAll(() => {
    built = mkdtempSync(join(tmpdir(), 'garner-faults-'))
    buildSync({
      entryPoints: ['test/sdk/client/faults/worker.ts'],
      outfile: join(built, 'worker.cjs'),
      bundle: true,
      minifyWhitespace: true,
      platform: 'node',
      // A script that runs from the code cache has no `import()`.
      supported: { 'dynamic-import': false },
      logLevel: 'error',
    })
    copyFileSync('test/sdk/client/faults/start.cjs', join(built, 'start.cjs'))
    // One ordinary run fills the code cache for all the others.
    execFileSync(process.execPath, toArguments({ bufferPath: join(built, 'buffer.db') }), {
      input: '["calls",3]\n["flush"]\n["counted"]\n',
      env: { ...process.env, NODE_PATH: resolve('node_modules') },
    })
  })
  afterAll(() => rmSync(built, { recursive: true }))

  /** `packages` is the only place where it can find better-sqlite3. `fileBlocks` limits each file that it writes. */
  async function launch(options = {}, { packages = resolve('node_modules'), fileBlocks = 'unlimited', env = {} } = {}) {
    const command = [process.execPath, ...toArguments(options)]
    const child = spawn('sh', ['-c', `ulimit -f ${fileBlocks} && exec "$@"`, 'sh', ...command], {
      // Node reads any extra certificates at each start, and nothing here uses TLS.
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, NODE_PATH: packages, ...env },
    })
    onTestFinished(() => void child.kill('SIGKILL'))
    const ended = Promise.all([once(child, 'exit'), text(child.stderr)]).then(([[code, signal], stderr]) => ({
      status: signal ?? code,
      stderr,
    }))
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
    const app = {
      child,
      ended,
      lines,
      warnings: [],
      tell: (...words) => child.stdin.write(`${JSON.stringify(words)}\n`),
      async hear() {
        const { value: line, done } = await lines.next()
        if (done) throw new Error(`The application ended: ${JSON.stringify(await ended)}`)
        const { value, warnings } = JSON.parse(line)
        app.warnings = warnings
        return value
      },
      ask(...words) {
        app.tell(...words)
        return app.hear()
      },
      /** Lets it run out of things to do, with no flush. It must then exit cleanly. */
      async end() {
        child.stdin.end()
        expect(await ended).toEqual({ status: 0, stderr: '' })
      },
    }
    await app.hear()
    return app
  }

  /** The calls that a new process finds in the file. */
  async function countedIn(bufferPath) {
    const app = await launch({ bufferPath })
    const calls = await app.ask('counted')
    await app.end()
    expect(app.warnings).toEqual([])
    return calls
  }

  return { box, launch, countedIn }
}
