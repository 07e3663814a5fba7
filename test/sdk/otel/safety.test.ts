import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { context, metrics, ROOT_CONTEXT, trace } from '@opentelemetry/api'
import { build } from 'esbuild'
import { expect, test, vi } from 'vitest'
import { garner } from '../../vendors/streams/support'
import { markersIn, toClaude } from '../client/support'
import { registerTracing, unregisterAfterTest } from './support'

const fail = () => {
  throw new Error('The tracer is broken.')
}
const throwing = () => new Proxy({}, { get: () => fail })

const withManager = (run) => () => {
  const manager = { active: () => ROOT_CONTEXT, with: run, disable() {} }
  context.setGlobalContextManager(manager as never)
  registerTracing()
}

const FAULTS = {
  'a provider that throws': () => trace.setGlobalTracerProvider(throwing() as never),
  'a span that throws': () => trace.setGlobalTracerProvider({ getTracer: () => ({ startSpan: throwing }) } as never),
  'a processor that throws at the end': () => registerTracing({ onStart() {}, onEnd: fail }),
  'a meter that throws': () => metrics.setGlobalMeterProvider({ getMeter: throwing } as never),
  'a context manager that throws first': withManager(fail),
  'a context manager that throws afterwards': withManager((_, run) => [run(), fail()]),
  'a context manager that runs twice': withManager((_, run) => [run(), run()]),
  'a context manager that never runs': withManager(() => {}),
}

test.each(Object.entries(FAULTS))('%s changes nothing about a call', async (_, register) => {
  const { g, recorded } = garner()
  unregisterAfterTest()
  register()
  const [answer, refusal] = [{ usage: { input_tokens: 5, output_tokens: 1 } }, new Error('No.')]
  const callback = vi.fn().mockResolvedValueOnce(answer).mockRejectedValueOnce(refusal)
  expect((await g.call(toClaude(), callback)).response).toBe(answer)
  await expect(g.call(toClaude(), callback)).rejects.toBe(refusal)
  expect(callback).toHaveBeenCalledTimes(2)
  expect(markersIn(callback.mock.calls[0])).toBeGreaterThan(0)
  expect(await recorded()).toHaveLength(2)
})

test('Garner bundles without OpenTelemetry, and the bundle finds one that is registered later', async () => {
  const { folder } = garner()
  const outfile = join(folder, 'bundle.cjs')
  const { metafile } = await build({
    entryPoints: ['src/index.ts'],
    outfile,
    bundle: true,
    minify: true,
    metafile: true,
    platform: 'node',
    external: ['better-sqlite3', 'undici', 'kysely', 'pg', '@pydantic/genai-prices'],
    logLevel: 'silent',
  })
  expect(JSON.stringify(metafile)).not.toContain('@opentelemetry')

  const application = `
    const sdk = require('@opentelemetry/sdk-trace-node')
    const g = new (require(process.argv[1]).Garner)({ bufferPath: process.argv[2], logger: { warn() {} } })
    const call = (model) => g.call({ model, max_tokens: 9, messages: [{ role: 'user', content: 'Hey.' }] }, () => ({}))
    call('claude-haiku-4-5').then(() => {
      const spanProcessors = [{ onStart() {}, onEnd: (span) => console.log(span.name) }]
      new sdk.NodeTracerProvider({ spanProcessors }).register()
      return call('claude-sonnet-4-6')
    })`
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', application, outfile, join(folder, 'app.db')])
  expect(stdout).toBe('chat claude-sonnet-4-6\n')
})
