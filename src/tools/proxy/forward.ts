import type { IncomingMessage } from 'node:http'
import { markAsCounted } from '../../core/util/fetch-chain'
import type { Warn } from '../../core/util/warnings'
import { isSidePath } from '../../sdk/client/fetch-request'
import type { GarnerView } from '../../sdk/client/garner'
import { HANDLED_HEADER } from '../../sdk/client/own-proxy'
import { readCallOptions } from '../../sdk/options/call-options'
import { isGenerationPath } from '../../vendors/routing/shape'
import { decompressText, MAX_BODY_BYTES, readBytes, toText } from './body'
import { createBudget, MAX_TOTAL_BYTES, type Share } from './budget'
import { keepDecodable } from './compression'
import { deriveScope, parseTags, toUpstreamHeaders } from './headers'
import type { Original, Outgoing, Transport } from './transport'
import type { findTarget } from './upstreams'

type Target = ReturnType<typeof findTarget>

/** A request that may be a call, before Garner has changed anything. */
export interface WrittenRequest {
  /** The upstream's name. */
  upstream: string
  /** Where it is going. The query may hold a key. */
  url: string
  /** Decompressed, and otherwise as the client wrote it. */
  body: string
  tags: Record<string, string> | undefined
}

interface Parts {
  garner: GarnerView
  transport: Transport
  warn: Warn
  onRequest(request: WrittenRequest): void
  onEdit: (() => void) | undefined
  onHandled: (() => void) | undefined
}

const UNREAD = `A request went out untouched and uncounted. It was over ${MAX_BODY_BYTES / 2 ** 20} MB, or came while ${MAX_TOTAL_BYTES / 2 ** 20} MB of other large ones were under way, or was not UTF-8 in a known compression.`
const WRONG_TAGS = 'A part of an x-garner-tags header was left out. Write it as team=a,feature=b.'

const hasBody = ({ headers }: IncomingMessage) => 'content-length' in headers || 'transfer-encoding' in headers

/** Gives the function that sends a client's request on: through Garner if it may be a call, and otherwise as it is. */
export function createForwarder({ garner, transport, warn, onRequest, onEdit, onHandled }: Parts) {
  // Garner shares memoized answers only within one `fetch`, so every request uses this one.
  const inner = transport.send as unknown as typeof fetch
  const openShare = createBudget()

  function readTags({ headers }: IncomingMessage) {
    const header = headers['x-garner-tags']
    if (header === undefined) return undefined
    const tags = parseTags(String(header), () => warn('tags', WRONG_TAGS))
    return readCallOptions({}, { tags }, warn).tags
  }

  async function forward(request: IncomingMessage, { upstream, url, path }: Target, signal: AbortSignal, share: Share) {
    const { method = 'GET' } = request
    const headers = toUpstreamHeaders(request.headers)
    const passOn = (body: Outgoing['body'], send = transport.send) =>
      send(url, { method, headers, body, signal, redirect: 'manual', isOpaque: true })
    const mayBeCall = method === 'POST' && (isGenerationPath(path) || isSidePath(path))
    if (!mayBeCall) return passOn(hasBody(request) ? request : null)
    if (HANDLED_HEADER in request.headers) {
      onHandled?.()
      // The upstream may be another of Garner's proxies, which must stay out too.
      return passOn(request, markAsCounted(inner) as unknown as Transport['send'])
    }

    const bytes = await readBytes(request, share)
    const encoding = request.headers['content-encoding']?.replace(/^identity$/i, '')
    const text = bytes && (encoding ? await decompressText(bytes, encoding, share) : toText(bytes))
    if (!bytes || text === undefined) {
      warn('unread', UNREAD)
      return passOn(bytes ?? request)
    }

    const { 'content-length': _length, 'content-encoding': _encoding, ...rest } = headers
    if (rest['accept-encoding']) rest['accept-encoding'] = keepDecodable(String(rest['accept-encoding']))
    const original: Original = { text, compressed: encoding ? { bytes, encoding } : undefined, isEdited: false }
    const outgoing: Outgoing = { method, headers: rest, body: text, signal, redirect: 'manual', original }
    const tags = readTags(request)
    onRequest({ upstream: upstream.name, url, body: text, tags })
    const view = garner.with({ scope: deriveScope(upstream.name, url, headers), tags, provider: upstream.provider })
    try {
      const answer = await view.wrapFetch(inner)(url, outgoing as RequestInit)
      if (original.isEdited && answer.ok && isGenerationPath(path)) onEdit?.()
      return answer
    } finally {
      // Pings keep a call's options for hours, and must not keep its body with them.
      original.text = undefined
      original.compressed = undefined
    }
  }

  return (request: IncomingMessage, target: Target, signal: AbortSignal) => {
    const share = openShare()
    return forward(request, target, signal, share).finally(share.release)
  }
}
