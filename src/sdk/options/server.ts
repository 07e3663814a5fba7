import { createPublicKey, type KeyObject } from 'node:crypto'
import { attempt } from '../../core/util/guard'
import { IS_WORKERD } from '../../core/util/platform'

interface ServerOptions {
  baseUrl?: string | undefined
  apiKey?: string | undefined
  allowInsecureHttp?: boolean | undefined
  maxRetries?: number | undefined
  timeout?: number | undefined
}

export interface Server {
  origin: string
  /** What comes before `/v1`, with no slash at the end. */
  path: string
  apiKey: string
  /** False for plain HTTP that was allowed only because it stays on this machine. */
  mayUseProxy: boolean
  maxRetries: number
  timeoutMs: number
}

/** The result of a wrong or missing environment variable. Events wait in the key's buffer until it is corrected. */
export interface UnusableServer {
  apiKey: string
  problem: string
}

const NO_EMBEDDED_MODE = 'Garner cannot run embedded on Cloudflare Workers: set baseUrl and apiKey to use a server'

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/

/** Returns the requirement that the URL fails, worded to follow "must be", or undefined if the URL is fine. */
export function findUrlFault(baseUrl: string, allowInsecureHttp: boolean): string | undefined {
  const url = URL.canParse(baseUrl) ? new URL(baseUrl) : undefined
  if (url?.protocol !== 'https:' && url?.protocol !== 'http:') return 'a URL that starts with https:// or http://'
  if (url.username || url.password || url.search || url.hash)
    return 'a URL with no user name, password, query or fragment'
  if (url.protocol === 'https:' || allowInsecureHttp || LOOPBACK.test(url.hostname)) return undefined
  return 'HTTPS, or HTTP to this machine, unless allowInsecureHttp is set'
}

const findKeyFault = (apiKey: string) => (/^[\x20-\x7e]+$/.test(apiKey) ? undefined : 'printable ASCII text')

/** Undefined when embedded. A fault in an option throws. No message repeats a value, since either may hold a secret. */
export function resolveServer(options: ServerOptions, env: NodeJS.ProcessEnv): Server | UnusableServer | undefined {
  const baseUrl = options.baseUrl ?? env.GARNER_BASE_URL?.trim()
  // A key that was read from a file often ends in a line break.
  const apiKey = (options.apiKey ?? env.GARNER_API_KEY ?? '').trim()
  const allowInsecureHttp = options.allowInsecureHttp ?? false
  const keyFault = findKeyFault(apiKey)
  if (keyFault && options.apiKey !== undefined) throw new TypeError(`Garner: apiKey must be ${keyFault}`)
  if (!baseUrl) return IS_WORKERD ? { apiKey, problem: NO_EMBEDDED_MODE } : undefined
  const urlFault = findUrlFault(baseUrl, allowInsecureHttp)
  if (urlFault && options.baseUrl !== undefined) throw new TypeError(`Garner: baseUrl must be ${urlFault}`)

  if (urlFault) return { apiKey, problem: `GARNER_BASE_URL must be ${urlFault}` }
  if (!apiKey) return { apiKey, problem: 'A server needs a key: set apiKey or GARNER_API_KEY' }
  if (keyFault) return { apiKey, problem: `GARNER_API_KEY must be ${keyFault}` }
  const { origin, pathname, protocol } = new URL(baseUrl)
  return {
    origin,
    path: pathname.replace(/\/+$/, ''),
    apiKey,
    mayUseProxy: protocol === 'https:' || allowInsecureHttp,
    maxRetries: options.maxRetries ?? 2,
    timeoutMs: options.timeout ?? 60_000,
  }
}

const RAW_KEY_BYTES = 32
/** The DER bytes that come before a raw Ed25519 key in its SPKI form, which is the form that Node reads. */
const SPKI_HEAD = Buffer.from('302a300506032b6570032100', 'hex')

/** An Ed25519 public key from PEM, or from base64 of its SPKI form or its raw bytes. Undefined for anything else. */
export function parsePublicKey(text: unknown): KeyObject | undefined {
  if (typeof text !== 'string') return undefined
  // An environment file often spells line breaks as `\n`.
  const base64 = text.replace(/-----(BEGIN|END) PUBLIC KEY-----|\\n|\s/g, '')
  if (!/^[\w+/-]+=*$/.test(base64)) return undefined
  const bytes = Buffer.from(base64, 'base64')
  const der = bytes.length === RAW_KEY_BYTES ? Buffer.concat([SPKI_HEAD, bytes]) : bytes
  const key = attempt(() => createPublicKey({ key: der, format: 'der', type: 'spki' }))
  return key?.asymmetricKeyType === 'ed25519' ? key : undefined
}
