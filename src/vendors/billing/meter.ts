import type { Charge, MediaTokens, VendorMiss } from '../../core/protocol/event'
import { asCount, asList, asObject, isObject, type Json } from '../../core/util/json'
import { gather } from '../formats'
import { readEnding } from '../formats/ending'
import type { Ending } from '../formats/shared/types'
import { findUsage, MAX_TOKENS, unwrapEvent, updateUsage } from '../formats/usage'
import type { TokenCounts } from '../models/cost'
import { type Route, UNKNOWN } from '../routing/detect'
import { readService, type Service } from '../routing/service'
import { type Billing, chargeStep, describeCharges } from './charges'
import { type Step, Steps } from './steps'

const ENCODINGS = gather((format) => format.encoding)

/** A name from an answer goes into an event only if it looks like a model's id. */
const asModelId = (name: unknown) => (typeof name === 'string' && /^[\w.:@/~+-]{1,200}$/.test(name) ? name : undefined)

/** No call costs this much, and the service would refuse the event. */
const MAX_DOLLARS = 1e6
const XAI_TICKS_PER_DOLLAR = 1e10

/** OpenRouter and xAI state a call's cost. With the user's own key, OpenRouter's `cost` is only its fee. */
function readStatedDollars(provider: string | undefined, usage: Json): number | undefined {
  const amount = (value: unknown) => (typeof value === 'number' ? value : Number.NaN)
  let dollars = Number.NaN
  if (provider === 'xai') dollars = amount(usage.cost_in_usd_ticks) / XAI_TICKS_PER_DOLLAR
  if (provider === 'openrouter')
    dollars = amount(usage.cost) + (usage.is_byok ? amount(asObject(usage.cost_details).upstream_inference_cost) : 0)
  return dollars >= 0 && dollars < MAX_DOLLARS ? dollars : undefined
}

/** Gemini lists a count for each modality. */
function countModality(details: unknown, modality: string): number {
  const entry = asList(details).find((each) => asObject(each).modality === modality)
  return asCount(asObject(entry).tokenCount) ?? 0
}

/** The tokens in a usage object that are not billed as text, or undefined where it has none. */
function readMediaTokens(usage: Json): MediaTokens | undefined {
  const inputDetails = usage.prompt_tokens_details ?? usage.input_tokens_details
  const outputDetails = usage.completion_tokens_details ?? usage.output_tokens_details
  const modalities = usage.promptTokensDetails ?? usage.cacheTokensDetails ?? usage.candidatesTokensDetails
  if (!inputDetails && !outputDetails && !modalities) return undefined
  const input = asObject(inputDetails)
  const output = asObject(outputDetails)
  const audioRead =
    asCount(asObject(input.cached_tokens_details).audio_tokens) ?? countModality(usage.cacheTokensDetails, 'AUDIO')
  const counts: Required<MediaTokens> = {
    audio_input: (asCount(input.audio_tokens) ?? countModality(usage.promptTokensDetails, 'AUDIO')) - audioRead,
    audio_cache_read: audioRead,
    audio_output: asCount(output.audio_tokens) ?? countModality(usage.candidatesTokensDetails, 'AUDIO'),
    image_output: asCount(output.image_tokens) ?? countModality(usage.candidatesTokensDetails, 'IMAGE'),
    video_output: countModality(usage.candidatesTokensDetails, 'VIDEO'),
  }
  const present = Object.entries(counts).filter(([, tokens]) => tokens > 0 && tokens <= MAX_TOKENS)
  return present.length > 0 ? Object.fromEntries(present) : undefined
}

/** Claude and OpenAI's Responses API say why a call missed the cache, if the request asked them to. */
function readMiss({ diagnostics, prompt_cache_diagnostics }: Json): VendorMiss | undefined {
  if (!diagnostics && !prompt_cache_diagnostics) return undefined
  const given = asObject(prompt_cache_diagnostics ?? asObject(diagnostics).cache_miss_reason)
  const reason = given.reason ?? given.type
  const tokens = asCount(given.cache_missed_tokens ?? given.cache_missed_input_tokens)
  // Only a plain word goes into an event, since a gateway might quote the prompt here.
  const isWord = typeof reason === 'string' && /^[a-z_]{1,64}$/.test(reason)
  return isWord && tokens && tokens <= MAX_TOKENS ? { reason, tokens } : undefined
}

/** Reads an answer's usage and what else decides its price, whole or event by event. It keeps no content. */
export class Meter {
  /** The tier, speed and region that the answer states, or else those that the request asked for. */
  service: Service
  miss: VendorMiss | undefined
  private total: TokenCounts | null = null
  private ended: Ending = 'open'
  private model: string | undefined
  private media: MediaTokens | undefined
  private statedDollars: number | undefined
  private readonly steps = new Steps()
  private readonly mayBeEncoded: boolean

  /** With no route, the request's format is unknown, and only a model that the answer names gives a price. */
  constructor(
    private readonly route: Route | undefined,
    private readonly sentModel = UNKNOWN,
  ) {
    this.service = route?.terms.asked ?? {}
    this.mayBeEncoded = !route || route.adapter.encoding !== undefined
  }

  whole(response: unknown): void {
    // Gemini's REST API can give a whole stream as one array.
    if (Array.isArray(response)) for (const part of response) this.read(part)
    else this.read(response)
    if (this.mayBeEncoded) for (const { decodeAnswer } of ENCODINGS) this.read(decodeAnswer(response))
    if (this.ended === 'open') this.ended = 'complete'
  }

  /** Takes one event of a stream, as an SDK yields it or as its JSON. */
  event(event: unknown): void {
    this.read(this.mayBeEncoded ? ENCODINGS.reduce((decoded, { decodeEvent }) => decodeEvent(decoded), event) : event)
  }

  /** The usage of the request's own prompt, without the further steps that the vendor ran for it. */
  get usage(): TokenCounts | null {
    return this.listSteps(this.total)[0]?.usage ?? null
  }

  get ending(): Ending {
    return this.ended
  }

  /** The fields that give an event its usage and its price. */
  charges(atMs: number): Billing {
    const charges = this.listCharges()
    return charges.length > 0 ? describeCharges(this.route, charges, atMs) : { usage: null }
  }

  /**
   * Empty where the answer reported no usage. `ownUsage` replaces the usage of the request's own prompt, to price
   * the same call as if it had been cached in another way.
   */
  listCharges(ownUsage?: TokenCounts): Charge[] {
    const { route, service, media, statedDollars } = this
    const answeredBy = asModelId(this.steps.fallbackModel) ?? this.model
    const charges = this.listSteps(this.total ?? ownUsage).map((step, index) => {
      if (ownUsage && index === 0) step.usage = ownUsage
      step.model = asModelId(step.model) ?? answeredBy
      return chargeStep(route, step, service)
    })
    const [first] = charges
    if (first?.model === UNKNOWN) first.model = this.sentModel
    if (!first || first.prices) return charges
    if (media) first.media = media
    if (statedDollars !== undefined && charges.length === 1) first.stated_usd = statedDollars
    return charges
  }

  private listSteps(total: TokenCounts | null | undefined): Step[] {
    return total ? this.steps.list(total, this.route?.sentModel ?? '') : []
  }

  private read(given: unknown): void {
    if (!isObject(given)) return
    const event = unwrapEvent(given)
    const ending = readEnding(event)
    if (ending !== 'open' && this.ended !== 'error') this.ended = ending

    const answer = event.response ?? event.metadata ?? event.message
    this.readTerms(event)
    // A whole answer's `metadata` is the caller's own, unless it holds the usage as Converse's closing event does.
    if (isObject(answer) && (answer !== event.metadata || answer.usage)) this.readTerms(answer)
    const usage = findUsage(event)
    this.steps.read(event, usage ?? {})
    if (!usage) return
    this.total = updateUsage(usage, this.total)
    this.service = readService(usage, this.service)
    this.media = readMediaTokens(usage) ?? this.media
    this.statedDollars = readStatedDollars(this.route?.provider, usage) ?? this.statedDollars
  }

  private readTerms(answer: Json): void {
    const routed = asObject(asObject(answer.trace).promptRouter).invokedModelId
    this.model = asModelId(answer.model ?? answer.modelVersion ?? routed) ?? this.model
    this.service = readService(answer, this.service)
    this.miss = readMiss(answer) ?? this.miss
    const serviceTier = asObject(asObject(answer.sdkHttpResponse).headers)['x-gemini-service-tier']
    if (serviceTier) this.service = readService({ serviceTier }, this.service)
  }
}
