import type { IncomingHttpHeaders } from 'node:http'
import { attempt } from '../../core/util/guard'
import { sha256 } from '../../core/util/sha256'

export type HeaderMap = Record<string, string | string[] | undefined>

/** These describe one connection, so each side of the proxy has its own. */
const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-(connection|authenticate|authorization)|te|trailer|transfer-encoding|upgrade)$/
/** These are addressed to the proxy. */
const FOR_THE_PROXY = /^(host|expect|x-garner-(tags|token|handled))$/

function keepEndToEnd(headers: HeaderMap, dropped?: RegExp): HeaderMap {
  const named = String(headers.connection).toLowerCase().split(/ *, */)
  const kept: HeaderMap = {}
  for (const name in headers) {
    if (!HOP_BY_HOP.test(name) && !dropped?.test(name) && !named.includes(name)) kept[name] = headers[name]
  }
  return kept
}

export const toUpstreamHeaders = (headers: IncomingHttpHeaders) => keepEndToEnd(headers, FOR_THE_PROXY)

export const toClientHeaders = (headers: HeaderMap) => keepEndToEnd(headers)

/** Gateways have their own names for a key, so any header or parameter that may say whose call this is counts. */
const CREDENTIAL = /^(?!.*idempotency).*(auth|key|token|secret|cookie|organization|project|account|workspace|tenant)/i

/** A hash of the caller's credentials, which keeps its answers, pings and holds apart from everyone else's. */
export function deriveScope(upstream: string, url: string, headers: HeaderMap): string {
  const parameters = url.includes('?') ? [...new URL(url).searchParams] : []
  const credentials = [...Object.entries(headers), ...parameters].filter(([name]) => CREDENTIAL.test(name))
  return sha256(JSON.stringify([upstream, credentials.sort()]))
}

/** Node reads a header as Latin-1, and most clients write UTF-8. A comma or an equals sign is percent-encoded. */
function decodeTagText(written: string): string {
  const asUtf8 = Buffer.from(written, 'latin1').toString()
  const text = (asUtf8.includes('\uFFFD') ? written : asUtf8).trim()
  return attempt(() => decodeURIComponent(text)) ?? text
}

/** Reads `team=a,feature=b`. `onWrong` is called for a part that is no pair, which is left out. */
export function parseTags(header: string, onWrong: () => void): Record<string, string> {
  const pairs: [string, string][] = []
  for (const part of header.split(',')) {
    const equals = part.indexOf('=')
    if (equals > 0) pairs.push([decodeTagText(part.slice(0, equals)), decodeTagText(part.slice(equals + 1))])
    else if (part.trim()) onWrong()
  }
  return Object.fromEntries(pairs)
}
