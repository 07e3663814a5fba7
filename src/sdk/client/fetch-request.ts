import { parseFaithfully, type Sources, stringifyFaithfully } from '../../core/util/faithful-json'
import { attempt } from '../../core/util/guard'
import { isObject, type Json } from '../../core/util/json'
import { describeError, type Warn } from '../../core/util/warnings'
import { isGenerationPath } from '../../vendors/routing/shape'
import { cloneBody } from '../../vendors/streams/clone'
import { findSigner, readBedrockSignature, type SignBody } from '../bedrock/signature'
import { asRequest, type FetchArguments, isBytes, takeArguments } from './fetch-arguments'

/** With any of these, the body has a signature, a checksum or a compression, which an edit would break. */
const SEALING_HEADERS = ['content-md5', 'content-digest', 'digest', 'signature', 'x-signature', 'content-encoding']

/** Endpoints that check a conversation's thinking blocks as a call does, each with the path of that call. */
export const SIDE_PATHS: [RegExp, string][] = [
  [/\/messages\/(count_tokens|batches)$/, '/messages'],
  [/\/anthropic\/models\/count-tokens:rawPredict$/, '/messages'],
  [/\/responses\/(input_tokens|compact)$/, '/responses'],
]

export const isSidePath = (path: string) => SIDE_PATHS.some(([pattern]) => pattern.test(path))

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
  isEditableIfSigned: boolean
  /** Set where an edited body must be signed, and can be. */
  signBody?: SignBody
  /** The text of an edited copy of `body`. */
  stringify(edited: Json): string
  /** The arguments that send another body in its place, and other headers if any are given. */
  withBody(json: string, headers?: Headers): FetchArguments
  /** The arguments that send the caller's own body, even if an earlier try has used it up. */
  unedited(): FetchArguments
}

const isSigned = (headers: Headers) =>
  /^AWS4-|signature=/i.test(headers.get('authorization') ?? '') || headers.has('x-amz-content-sha256')

const isSealed = (url: URL, headers: Headers) =>
  url.searchParams.has('X-Amz-Signature') || SEALING_HEADERS.some((name) => headers.has(name))

const decode = (bytes: ArrayBuffer | NodeJS.ArrayBufferView) =>
  new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes)

/** A null in `init` removes the Request's signal. */
const findSignal = (...[input, init]: FetchArguments) =>
  init?.signal === undefined ? asRequest(input)?.signal : init.signal

/** Whether this is a POST that may carry a conversation, with a body that can be read and still be sent. */
function mayBeCall(...[input, init]: FetchArguments): boolean {
  const request = asRequest(input)
  if ((init?.method ?? request?.method)?.toUpperCase() !== 'POST') return false
  const { pathname } = new URL(request?.url ?? String(input))
  if (!isGenerationPath(pathname) && !isSidePath(pathname)) return false
  const body = init?.body
  return body == null ? request !== undefined : typeof body === 'string' || isBytes(body)
}

/** Copies the arguments of what may be a call. Any others give undefined, and must go to `fetch` at once. */
export const takeCallArguments = (given: FetchArguments) =>
  attempt(() => (mayBeCall(...given) ? takeArguments(...given) : undefined))

/** The body may be a stream that stalls, so an abort ends the wait. */
async function readRequestText(request: Request, signal: AbortSignal | null | undefined): Promise<string> {
  const clone = cloneBody(request)
  const body =
    signal && clone.body instanceof ReadableStream && clone.body.pipeThrough(new TransformStream(), { signal })
  return decode(await (body ? new Response(body) : clone).arrayBuffer())
}

/**
 * Undefined for anything that Garner should leave alone. A request that can't be read is for `fetch` to refuse. Only
 * the body of a Request has to be waited for.
 */
export function readFetchRequest(taken: FetchArguments): FetchRequest | undefined | Promise<FetchRequest | undefined> {
  const [input, init] = taken
  const body = init?.body
  if (body != null) return attempt(() => parseRequest(taken, isBytes(body) ? decode(body) : String(body)))
  return readRequestText(input as Request, findSignal(...taken))
    .then((text) => parseRequest(taken, text))
    .catch(() => undefined)
}

function parseRequest([input, init]: FetchArguments, text: string): FetchRequest | undefined {
  const request = asRequest(input)
  const url = new URL(request?.url ?? String(input))
  const headers = new Headers(init?.headers === undefined ? request?.headers : init.headers)
  // With `integrity`, `fetch` checks the answer against a hash, which neither an edit nor a stored answer may get round.
  const isFixed = isSealed(url, headers) || !!(init?.integrity ?? request?.integrity)
  const sources: Sources = new Map()
  const faithful = isFixed ? undefined : parseFaithfully(text, sources)
  const body: unknown = faithful ?? JSON.parse(text)
  if (!isObject(body)) return undefined

  const withBody = (json: string, signed?: Headers): FetchArguments => {
    // `fetch` gives a string a default content type. But Node can't send bytes again after a redirect.
    const isText = init?.body == null ? headers.has('content-type') : typeof init.body === 'string'
    const changes: RequestInit = { body: isText ? json : Buffer.from(json) }
    if (signed) changes.headers = signed
    else if (headers.has('content-length')) changes.headers = [...headers].filter(([name]) => name !== 'content-length')
    // Any option beside a Request resets its referrer.
    if (request?.referrer !== undefined && init?.body == null)
      Object.assign(changes, { referrer: request.referrer, referrerPolicy: request.referrerPolicy })
    return [input, { ...init, ...changes }]
  }
  return {
    url,
    headers,
    signal: findSignal(input, init),
    body,
    text,
    isEditable: faithful !== undefined && !isSigned(headers),
    isEditableIfSigned: faithful !== undefined,
    stringify: (edited) => stringifyFaithfully(edited, sources),
    withBody,
    unedited: () => (init?.body == null && request?.bodyUsed ? withBody(text) : [input, init]),
  }
}

const NEEDS_SIGNER =
  'Bedrock requests are signed before they reach Garner, so they are counted but get no cache markers. ' +
  "Pass fetch: g.wrapFetch(signForBedrock()), with signForBedrock from 'garner-llm/bedrock'."

/**
 * Makes a signed Bedrock request editable, where `inner` can sign it again. That is settled before planning, so that
 * an event never shows markers which were not sent. Any other request comes back as it is. Never rejects.
 */
export async function allowSignedEdits(request: FetchRequest, inner: typeof fetch, warn: Warn): Promise<FetchRequest> {
  try {
    const signature = readBedrockSignature(request.headers)
    if (!signature) return request
    const prepareSigner = findSigner(inner)
    if (!prepareSigner) warn('signed', NEEDS_SIGNER)
    if (!prepareSigner || !request.isEditableIfSigned) return request
    const { url, headers, text } = request
    return { ...request, isEditable: true, signBody: await prepareSigner({ url, headers, text, signature }) }
  } catch (error) {
    warn(
      'signer',
      `A Bedrock request could not be signed again (${describeError(error)}), so it went out with no cache markers. ` +
        'Give signForBedrock({ credentials }) the keys or the provider that your Bedrock client uses.',
    )
    return request
  }
}
