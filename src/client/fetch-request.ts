import type { SignBody } from '../bedrock/signature'
import { isGenerationPath } from '../routing/shape'
import { cloneBody } from '../streams/clone'
import { isObject, type Json, parseFaithfully } from '../util/json'

export type FetchArguments = Parameters<typeof fetch>

/** With any of these, the body has a signature, a checksum or a compression, which an edit would break. */
const SEALING_HEADERS = ['content-md5', 'content-digest', 'digest', 'signature', 'x-signature', 'content-encoding']

/** A request to a generation endpoint, read without using it up. */
export interface FetchRequest {
  url: URL
  headers: Headers
  signal: AbortSignal | null | undefined
  body: Json
  /** The body as the caller wrote it. */
  text: string
  /** False where the body is signed, or would not survive being written again. Such a call is only counted. */
  isEditable: boolean
  /** Whether nothing but an AWS signature stands in the way of an edit. */
  isEditableIfSigned(): boolean
  /** Set where an edited body must be signed, and can be. */
  signBody?: SignBody
  /** The arguments that send another body in its place, and other headers if any are given. */
  withBody(json: string, headers?: Headers): FetchArguments
}

const isSigned = (headers: Headers) =>
  /^AWS4-|signature=/i.test(headers.get('authorization') ?? '') || headers.has('x-amz-content-sha256')

const isSealed = (url: URL, headers: Headers) =>
  url.searchParams.has('X-Amz-Signature') || SEALING_HEADERS.some((name) => headers.has(name))

const decode = (bytes: ArrayBuffer | Uint8Array) =>
  new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes)

async function readBodyText(request: Request | undefined, body: RequestInit['body']): Promise<string | undefined> {
  if (typeof body === 'string') return body
  if (body instanceof Uint8Array || body instanceof ArrayBuffer) return decode(body)
  return body == null && request ? decode(await cloneBody(request).arrayBuffer()) : undefined
}

/** Undefined for anything that Garner should leave alone. A request that can't be read is for `fetch` to refuse. */
export async function readFetchRequest(...[input, init]: FetchArguments): Promise<FetchRequest | undefined> {
  try {
    const request = typeof input === 'object' && 'url' in input ? input : undefined
    if ((init?.method ?? request?.method)?.toUpperCase() !== 'POST') return undefined
    const url = new URL(request?.url ?? String(input))
    if (!isGenerationPath(url.pathname)) return undefined
    const headers = new Headers(init?.headers ?? request?.headers)
    const text = await readBodyText(request, init?.body)
    if (text === undefined) return undefined
    const editable = isSigned(headers) || isSealed(url, headers) ? undefined : parseFaithfully(text)
    const body: unknown = editable ?? JSON.parse(text)
    if (!isObject(body)) return undefined

    const withBody = (json: string, signed?: Headers): FetchArguments => {
      // `fetch` gives a string a default content type, so a body of bytes must stay bytes.
      const changes: RequestInit = { body: typeof init?.body === 'string' ? json : Buffer.from(json) }
      if (signed) changes.headers = signed
      else if (headers.has('content-length'))
        changes.headers = [...headers].filter(([name]) => name !== 'content-length')
      return [input, { ...init, ...changes }]
    }
    const isEditableIfSigned = () => !isSealed(url, headers) && parseFaithfully(text) !== undefined
    const signal = init?.signal ?? request?.signal
    return { url, headers, signal, body, text, isEditable: editable !== undefined, isEditableIfSigned, withBody }
  } catch {
    return undefined
  }
}
