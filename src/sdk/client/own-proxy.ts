/**
 * A program with a Garner of its own may send its calls through Garner's proxy, as it does under `garner run`. Only the
 * program's Garner knows a call's privacy options and its conversation's form, so it tells the proxy to stay out.
 */

import { shareAcrossCopies } from '../../core/util/across-copies'
import { isBeingCounted } from '../../core/util/fetch-chain'
import { attempt } from '../../core/util/guard'
import { findAnyEnclosingCall } from './enclosing-call'

/** The proxy passes a request with this header on unread, and drops the header. */
export const HANDLED_HEADER = 'x-garner-handled'

/** Whether a URL belongs to the proxy that GARNER_PROXY_URL names. */
export function isProxyUrl(url: string): boolean {
  const proxy = process.env.GARNER_PROXY_URL
  if (!proxy) return false
  return attempt(() => new URL(url).href.startsWith(new URL(`${proxy.replace(/\/$/, '')}/`).href)) ?? false
}

interface UndiciRequest {
  origin: string | URL
  path: string
  addHeader(name: string, value: string): void
}

function markIfHandled(message: unknown): void {
  // An error in a channel's subscriber would end the program.
  attempt(() => {
    const { request } = message as { request: UndiciRequest }
    if (!findAnyEnclosingCall() && !isBeingCounted()) return
    if (isProxyUrl(new URL(request.origin).origin + request.path)) request.addHeader(HANDLED_HEADER, '1')
  })
}

/** `g.call` never sees its callback's request, so the header is added where Node's `fetch` announces each one. */
export function markRequestsToProxy(): void {
  if (!process.env.GARNER_PROXY_URL) return
  shareAcrossCopies('marksRequests', () =>
    attempt(() =>
      process.getBuiltinModule('node:diagnostics_channel').subscribe('undici:request:create', markIfHandled),
    ),
  )
}
