import { types } from 'node:util'
import type { Json } from '../../core/util/json'
import { keepAlive } from '../../vendors/streams/clone'

export type FetchArguments = Parameters<typeof fetch>

/** `fetch` reads these by name, so it also finds them as getters of a class, which no loop lists. */
const INIT_MEMBERS = [
  'body',
  'cache',
  'credentials',
  'dispatcher',
  'duplex',
  'headers',
  'integrity',
  'keepalive',
  'method',
  'mode',
  'priority',
  'redirect',
  'referrer',
  'referrerPolicy',
  'signal',
  'window',
]

export const asRequest = (input: FetchArguments[0]) => (typeof input === 'object' && 'url' in input ? input : undefined)

export const isBytes = (body: unknown): body is ArrayBuffer | NodeJS.ArrayBufferView =>
  types.isArrayBufferView(body) || types.isArrayBuffer(body)

function copyMembers(init: RequestInit): RequestInit {
  const copy: Json = { ...init }
  const names = [...INIT_MEMBERS]
  for (const name in init) names.push(name)
  for (const name of names) {
    const value = Object.hasOwn(copy, name) ? undefined : (init as Json)[name]
    if (value !== undefined) copy[name] = value
  }
  return copy
}

/** `fetch` turns a header's value into text, and an object's text can change. */
const fixValue = (value: unknown) => (typeof value === 'object' && value !== null ? String(value) : value)

/** The copy keeps the form, since an inner `fetch` may expect the one that its SDK gives. */
function copyHeaders(headers: unknown): unknown {
  if (typeof headers !== 'object' || headers === null) return headers
  if (headers instanceof Headers) return new Headers(headers)
  // A library such as undici or node-fetch has a class of its own.
  if ('append' in headers && Symbol.iterator in headers)
    return new (headers.constructor as typeof Headers)(headers as Headers)
  if (!(Symbol.iterator in headers))
    return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, fixValue(value)]))
  const pairs = Array.from(headers as Iterable<Iterable<unknown>>)
  return pairs.map((pair) => (typeof pair === 'object' ? Array.from(pair, fixValue) : pair))
}

function copyBytes(bytes: ArrayBuffer | NodeJS.ArrayBufferView): ArrayBuffer | Uint8Array {
  if (!types.isArrayBufferView(bytes)) return bytes.slice(0)
  return Buffer.isBuffer(bytes)
    ? Buffer.from(bytes)
    : new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength).slice()
}

function copyRequest(request: Request, init: RequestInit | undefined): Request {
  // A library such as node-fetch has a class of its own, and accepts no other.
  const Class = request instanceof Request ? Request : ((request as object).constructor as typeof Request)
  return new Class(request, init)
}

/** Moves the body to a new Request, which leaves the caller's used, as `fetch` does. */
function takeRequest(request: Request, init: RequestInit | undefined): Request {
  const taken = copyRequest(request, init)
  // Node passes an abort on to a Request only for as long as something holds it.
  keepAlive(request, taken)
  return taken
}

/**
 * Copies the arguments, as `fetch` does before it returns. The caller may then reuse its URL, options, headers and
 * bytes for another request. It throws only for arguments that `fetch` refuses too.
 */
export function takeArguments(...[input, given]: FetchArguments): FetchArguments {
  const request = asRequest(input)
  const init = given == null ? undefined : copyMembers(given)
  if (init?.headers) init.headers = copyHeaders(init.headers) as Headers
  if (isBytes(init?.body)) init.body = copyBytes(init.body)
  if (!request) return [input instanceof URL ? new URL(input) : String(input), init]
  if (init?.body == null) return [takeRequest(request, init), init]
  // The Request's own body stays unused, and only its headers can change.
  if (init.headers === undefined) init.headers = [...request.headers]
  return [request, init]
}

/** A `fetch` for a call's pings. A Request can hold options that no field shows, such as the dispatcher of a proxy. */
export function withRequestOptions(inner: typeof fetch, input: FetchArguments[0]): typeof fetch {
  const request = asRequest(input)
  const emptied = request && copyRequest(request, { method: 'POST', body: '', signal: null })
  return emptied ? sendingTo(emptied, inner) : inner
}

/** A function of its own, so that the closure does not keep the call's Request and its body in memory. */
const sendingTo =
  (request: Request, inner: typeof fetch): typeof fetch =>
  (_, init) =>
    inner(request, init)
