// Who may use the proxy.

import type { IncomingHttpHeaders } from 'node:http'
import { BadRequestError } from '../../core/protocol/errors'
import { sha256 } from '../../core/util/sha256'
import { Refusal } from './refusal'

const MIN_TOKEN_LENGTH = 32
const MAKE_TOKEN = 'export GARNER_PROXY_TOKEN=$(openssl rand -hex 32)'

/** Takes a host with or without a port. */
export const isLoopback = (host: string) => /^(::1|(127(\.\d{1,3}){3}|localhost|\[::1\])(:\d+)?)$/i.test(host)

/** Gives the token, or throws if it is weak, or if there is none and other machines could reach the proxy. */
export function checkToken(given: string | undefined, host: string): string | undefined {
  const token = given?.trim() || undefined
  if (!token && !isLoopback(host)) {
    throw new BadRequestError(`The proxy listens beyond this machine only with a token. Make one: ${MAKE_TOKEN}`)
  }
  if (token && (token.length < MIN_TOKEN_LENGTH || /[^ -~]/.test(token))) {
    throw new BadRequestError(
      `The token must have ${MIN_TOKEN_LENGTH} ASCII characters or more. Make one: ${MAKE_TOKEN}`,
    )
  }
  return token
}

/** Comparing hashes takes a time that says nothing of the secret. */
const matches = (given: unknown, secret: string | undefined) =>
  typeof given === 'string' && secret !== undefined && sha256(given) === sha256(secret)

/**
 * Any web page can send requests to loopback. A browser names the page's origin or site, which Node's `fetch` does not.
 * A page that has pointed its own domain at loopback shows by its host name, and can't know a token.
 */
export function refuseWebPages(headers: IncomingHttpHeaders, token: string | undefined): void {
  if (headers.origin !== undefined || (headers['sec-fetch-site'] ?? 'none') !== 'none') {
    throw new Refusal(403, 'Requests from web pages are refused. Call it from a server, with no Origin header')
  }
  if (!token && !isLoopback(headers.host ?? '')) {
    throw new Refusal(403, 'Without GARNER_PROXY_TOKEN, it answers only as 127.0.0.1 or localhost')
  }
}

export function requireToken(headers: IncomingHttpHeaders, token: string | undefined): void {
  if (!token || matches(headers['x-garner-token'], token)) return
  throw new Refusal(401, 'Send the value of GARNER_PROXY_TOKEN in the x-garner-token header')
}

/** Metrics are open only on a proxy that has no token of either kind. */
export function requireMetricsToken({ authorization = '' }: IncomingHttpHeaders, tokens: (string | undefined)[]): void {
  const given = /^Bearer +(.+)$/i.exec(authorization)?.[1]
  if (!tokens.some(Boolean) || tokens.some((token) => matches(given, token))) return
  throw new Refusal(401, 'Metrics need "Authorization: Bearer" with GARNER_METRICS_TOKEN or GARNER_PROXY_TOKEN')
}
