import { readFileSync } from 'node:fs'
import { transformSync } from 'esbuild'
import { expect, test } from 'vitest'
import * as errors from '../../../../src/core/protocol/errors'
import { resolveServer } from '../../../../src/sdk/options/server'
import { Http } from '../../../../src/sdk/sync/remote/http'
import { KEY } from './support'

function loadMinifiedCommonJs() {
  const source = readFileSync(new URL('../../../../src/core/protocol/errors.ts', import.meta.url), 'utf8')
  const module = { exports: {} }
  new Function('module', transformSync(source, { loader: 'ts', format: 'cjs', minify: true }).code)(module)
  return module.exports
}

test.for(Object.keys(errors))("another copy's %s is an instance of its class and the base, and of no other", (name) => {
  const error = new (loadMinifiedCommonJs()[name])('failed')
  const classes = Object.entries(errors).flatMap(([other, kind]) => (error instanceof kind ? [other] : []))
  expect(new Set(classes)).toEqual(new Set(['GarnerError', name]))
})

test("an application's subclass, and values that are no Garner error, keep their usual answers", () => {
  class Mine extends errors.TimeoutError {}
  expect([new Mine('') instanceof Mine, new Mine('') instanceof errors.TimeoutError]).toEqual([true, true])
  expect(new errors.TimeoutError('') instanceof Mine).toBe(false)
  const others = [null, undefined, 'text', new Error(), { name: 'GarnerError' }]
  expect(others.filter((value) => value instanceof errors.GarnerError)).toEqual([])
})

const failed = (cause) => new TypeError('fetch failed', { cause })

test.for([
  [new TypeError('dispatcher.request is not a function'), 'dispatcher.request is not a function'],
  [failed(Object.assign(new Error('no'), { code: 'CERT_HAS_EXPIRED' })), 'CERT_HAS_EXPIRED'],
  [failed(new Error(`http://user:password@proxy.test refused ${KEY}`)), '[url] refused [key]'],
])('a failed connection shows its cause, and no secret: %s', async ([cause, reason]) => {
  const server = resolveServer({ baseUrl: 'http://127.0.0.1', apiKey: KEY, maxRetries: 0 }, {})
  const http = new Http(server, async () => ({ fetch: () => Promise.reject(cause) }))
  const message = `The connection to http://127.0.0.1 failed (${reason})`
  await expect(http.send({ method: 'GET', path: '/v1/account' })).rejects.toMatchObject({ message, cause })
})
