// The `fetch` beneath Garner. Web streams would cost more than all the rest of a call, so it gives Node's own.

import { pipeline, Readable } from 'node:stream'
import { Agent, type Dispatcher, EnvHttpProxyAgent } from 'undici'
import { BadRequestError } from '../../core/protocol/errors'
import { markAsLastHop } from '../../core/util/fetch-chain'
import { NodeResponse } from '../../vendors/streams/node-response'
import { isLoopback } from './access'
import { createAnswerDecoder } from './compression'
import type { HeaderMap } from './headers'

export interface Outgoing {
  method: string
  headers: HeaderMap
  body: string | Buffer | Readable | null
  signal: AbortSignal
  redirect: 'manual'
  /** Set for a request that Garner does not read. Its answer is not decompressed either. */
  isOpaque?: boolean
  original?: Original
}

/** What the client sent, shared by each try of its request. */
export interface Original {
  text: string | undefined
  /** It goes out again if Garner changes nothing. */
  compressed: { bytes: Buffer; encoding: string } | undefined
  /** Of the last try, since a request whose edit the vendor refuses goes out again as it was written. */
  isEdited: boolean
}

export interface Transport {
  send(url: string, outgoing: Outgoing): Promise<NodeResponse | Response>
  close(): Promise<void>
}

/** How much of an answer is read ahead of a slow client. */
const READ_AHEAD_BYTES = 4096

/** Notes whether this try is edited. One that is not gets the client's compression back. */
function compareWithOriginal(outgoing: Outgoing): Outgoing {
  const { body, headers, original } = outgoing
  if (!original) return outgoing
  original.isEdited = body !== original.text
  if (original.isEdited || !original.compressed) return outgoing
  const { bytes, encoding } = original.compressed
  return { ...outgoing, body: bytes, headers: { ...headers, 'content-encoding': encoding } }
}

/** undici keeps a body until its answer ends. From this size on, that costs more than sending it as a stream does. */
const LARGE_BODY_CHARS = 32_000

function* takeAll(chunks: Buffer[]) {
  while (chunks.length > 0) yield chunks.shift()
}

/** A large body is let go once it is written. */
function toContent({ headers, body }: Outgoing) {
  if (typeof body !== 'string') return { headers, body }
  const bytes = Buffer.from(body)
  if (body.length < LARGE_BODY_CHARS) return { headers, body: bytes }
  // undici takes any iterable, though its type does not say so.
  const chunks = takeAll([bytes]) as unknown as Readable
  return { headers: { ...headers, 'content-length': String(bytes.length) }, body: chunks }
}

function toResponse({ statusCode, headers, body }: Dispatcher.ResponseData, isOpaque = false): NodeResponse {
  const encoding = headers['content-encoding']
  const decoder = !isOpaque && encoding && headers['content-length'] !== '0' && createAnswerDecoder(String(encoding))
  if (!decoder) return new NodeResponse(statusCode, headers, body)
  const { 'content-encoding': _encoding, 'content-length': _length, ...rest } = headers
  // A failure destroys the decoder too, and its reader learns of it there.
  pipeline(body, decoder, () => {})
  return new NodeResponse(statusCode, rest, decoder)
}

function createProxyAgent(): Dispatcher {
  try {
    return new EnvHttpProxyAgent({ proxyTunnel: false })
  } catch {
    // The cause would show the proxy's URL, password and all.
    throw new BadRequestError('HTTPS_PROXY or HTTP_PROXY is not the URL of a proxy')
  }
}

/** It follows no redirect, and sets no deadline on an answer: the client knows how long it will wait. */
export function openTransport(): Transport {
  const remote = createProxyAgent()
  const local = new Agent()
  const transport: Transport = {
    async send(url, outgoing) {
      const { method, signal, isOpaque } = outgoing
      const { headers, body } = toContent(compareWithOriginal(outgoing))
      // Parsing the URL would respell its path and query.
      const [, origin = '', host = '', path = ''] = /^(\w+:\/\/([^/?]+))(.*)$/.exec(url) ?? []
      const answer = await (isLoopback(host) ? local : remote).request({
        origin,
        path: path.startsWith('/') ? path : `/${path}`,
        method,
        headers,
        body,
        signal,
        headersTimeout: 0,
        bodyTimeout: 0,
        highWaterMark: READ_AHEAD_BYTES,
      })
      return toResponse(answer, isOpaque)
    },
    close: async () => void (await Promise.all([remote.destroy(), local.destroy()])),
  }
  markAsLastHop(transport.send)
  return transport
}

/** Sends through a caller's `fetch` in place of the network. */
export const adaptFetch = (inner: typeof fetch): Transport => ({
  send(url, outgoing) {
    const { method, headers, body, signal, redirect } = compareWithOriginal(outgoing)
    const sent = body instanceof Readable ? Readable.toWeb(body) : body
    return inner(url, { method, headers, body: sent, signal, redirect, duplex: 'half' } as RequestInit)
  },
  async close() {},
})
