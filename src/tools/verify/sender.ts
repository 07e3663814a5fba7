import { GarnerError } from '../../core/protocol/errors'
import { asObject, asText, isObject, type Json, tryParseJson } from '../../core/util/json'
import { MIB } from '../../core/util/numbers'
import { redact } from '../../sdk/sync/remote/redact'
import { mayRefuseField } from '../../vendors/formats/refusals'
import { readUsage } from '../../vendors/formats/usage'
import { countPromptTokens, type TokenCounts } from '../../vendors/models/cost'
import type { Allowance, Budget } from './budget'
import type { Probe } from './requests'
import type { Target } from './target'

/** Enough for the longest answer that is asked for, at a slow model's pace. */
const TIMEOUT_SECONDS = 180
/** The longest answer takes a few tens of kilobytes. */
const MAX_ANSWER_BYTES = MIB

/** The host rejected the request as invalid. The check that sent it decides whether Garner's edit is to blame. */
export class Refusal extends GarnerError {}

const CODES: Record<number, string> = { 401: 'UNAUTHORIZED', 403: 'FORBIDDEN', 404: 'NOT_FOUND', 429: 'RATE_LIMITED' }

/** Too little credit, a temporary conflict and too large a body. None of these means that a field is invalid. */
const NOT_ABOUT_FIELDS = [402, 409, 413]

/** Hosts quote a key in part, or break it up. Shorter pieces than this also occur in ordinary words. */
const PIECE_CHARS = 6
/** A shorter part of a URL's path, such as `anthropic` or `completions`, is a name and not a token. */
const SHORTEST_PATH_TOKEN = 12
/** More than a message needs, and little enough to search quickly. */
const MAX_MESSAGE_CHARS = 4000

function listPieces(secret: string): string[] {
  const count = Math.max(1, secret.length - PIECE_CHARS + 1)
  return Array.from({ length: count }, (_, at) => secret.slice(at, at + PIECE_CHARS).toLowerCase())
}

/** Shortens a host's message to one line, and hides every word that holds part of a credential. */
function maskSecrets(text: string, { key, url }: Target): string {
  const pathTokens = url.pathname.split('/').filter((part) => part.length >= SHORTEST_PATH_TOKEN)
  const pieces = [key, encodeURIComponent(key), btoa(key), ...pathTokens].flatMap(listPieces)
  // OpenAI shows a key's first and last characters around a row of stars.
  const isSecret = (word: string) => word.includes('***') || pieces.some((piece) => word.toLowerCase().includes(piece))
  const words = text.slice(0, MAX_MESSAGE_CHARS).trim().split(/\s+/)
  return redact(words.map((word) => (isSecret(word) ? '[key]' : word)).join(' '), key)
}

async function readText({ body }: Response): Promise<string> {
  const chunks: Uint8Array[] = []
  let bytes = 0
  for await (const chunk of body ?? []) {
    chunks.push(chunk)
    bytes += chunk.length
    if (bytes > MAX_ANSWER_BYTES) break
  }
  return Buffer.concat(chunks).toString()
}

function describeNetworkError(error: unknown, target: Target): string {
  const { name, message, cause } = Object(error)
  if (name === 'TimeoutError') return `none in ${TIMEOUT_SECONDS} seconds`
  return maskSecrets(String(cause?.message || cause?.code || message), target)
}

function toError(status: number, text: string, target: Target): GarnerError {
  const { origin } = target.url
  if (status < 400) {
    const message = `${origin} answered with a redirect (HTTP ${status}). The key is never sent on: give the final address as --base-url`
    return new GarnerError(message, { code: 'REDIRECT', status })
  }
  const { error, message } = asObject(tryParseJson(text))
  const words = maskSecrets(asText(asObject(error).message) ?? asText(error) ?? asText(message) ?? text, target)
  const verb = status === 401 ? `refused the key in ${target.vendor.keyVariable} with` : 'answered'
  const Kind = mayRefuseField(status) && !NOT_ABOUT_FIELDS.includes(status) ? Refusal : GarnerError
  const code = CODES[status] ?? 'VENDOR_ERROR'
  return new Kind(`${origin} ${verb} HTTP ${status}${words && `: ${words}`}`, { code, status })
}

/** Sends a run's requests. None is retried, since a request that failed may have been billed. */
export class Sender {
  requests = 0
  /** The latest request's allowance, if the host refused that request and so billed none of it. */
  refused: Allowance | undefined

  constructor(
    private readonly target: Target,
    private readonly budget: Budget,
  ) {}

  /** Returns the answer, even one with no usage. No error that it throws holds a secret. */
  async post({ request, allowance }: Probe): Promise<{ body: unknown; usage: TokenCounts | null }> {
    const { target, budget } = this
    budget.assertFits(allowance)
    this.requests++
    const { status, text } = await this.exchange(request).catch((error) => {
      budget.charge(allowance, null)
      const message = `No answer from ${target.url.origin}: ${describeNetworkError(error, target)}`
      throw new GarnerError(message, { code: 'CONNECTION_ERROR' })
    })
    this.refused = mayRefuseField(status) ? allowance : undefined
    if (status >= 500) budget.charge(allowance, null)
    if (status >= 300) throw toError(status, text, target)
    const body = tryParseJson(text)
    const reported = readUsage(body)
    const usage = reported && countPromptTokens(reported) > 0 ? reported : null
    budget.charge(allowance, usage)
    return { body, usage }
  }

  /** The same, for a request whose answer must have usage. */
  async send(probe: Probe): Promise<{ body: Json; usage: TokenCounts }> {
    const { body, usage } = await this.post(probe)
    if (isObject(body) && usage) return { body, usage }
    const fault = isObject(body) ? 'has no token counts, so nothing can be checked' : 'is not JSON. Check the base URL'
    throw new GarnerError(`The answer from ${this.target.url.origin} ${fault}`, { code: 'BAD_ANSWER' })
  }

  private async exchange(request: Json) {
    const { url, vendor, key } = this.target
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...vendor.buildHeaders(key) },
      body: JSON.stringify(request),
      // `fetch` would send Anthropic's header on to whatever host a redirect names.
      redirect: 'manual',
      signal: AbortSignal.timeout(TIMEOUT_SECONDS * 1000),
    })
    return { status: response.status, text: await readText(response) }
  }
}
