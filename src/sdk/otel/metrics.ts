import type {
  Attributes,
  ContextManager,
  Counter,
  Histogram,
  Meter,
  MeterProvider,
  TracerProvider,
} from '@opentelemetry/api'
import type { TelemetryEvent } from '../../core/protocol/event'
import { describeRequest, describeTags, priceEvent } from './attributes'

/** Every 1.x copy of the API keeps the registered providers under this global, so reading it needs no import. */
const API = Symbol.for('opentelemetry.js.api.1')

/** The name that Garner's spans and metrics appear under. */
export const SCOPE = 'garner-llm'

export interface RegisteredApi {
  trace?: TracerProvider
  metrics?: MeterProvider
  context?: ContextManager
}

/** Looked up at each call, since an application may register after it has made its Garner. */
export function findOpenTelemetry(): RegisteredApi | undefined {
  const api = (globalThis as { [API]?: RegisteredApi })[API]
  return api?.trace || api?.metrics ? api : undefined
}

const INFERENCE = 'gen_ai.client.inference'

/** The GenAI conventions advise 14 boundaries, each a fixed multiple of the one before. */
const adviseBuckets = (first: number, factor: number) => ({
  explicitBucketBoundaries: Array.from({ length: 14 }, (_, step) => first * factor ** step),
})
const SECONDS = { unit: 's', advice: adviseBuckets(0.01, 2) }
const TOKENS = { unit: '{token}', advice: adviseBuckets(1, 4) }

interface Measurements {
  route: Attributes
  tags: Attributes
  outcome: Attributes
  seconds: number
  secondsToFirstChunk: number | undefined
  secondsHeld: number | undefined
  tokens: Record<string, number>
  dollars: Record<string, number>
}

class Instruments {
  private readonly counters = new Map<string, Counter>()
  private readonly histograms = new Map<string, Histogram>()

  constructor(private readonly meter: Meter) {}

  add(name: string, unit: string, amount: number, attributes: Attributes): void {
    const counter = this.counters.get(name) ?? this.meter.createCounter(name, { unit })
    this.counters.set(name, counter)
    if (amount > 0) counter.add(amount, attributes)
  }

  addDollars(dollars: Record<string, number>, attributes: Attributes): void {
    for (const [name, amount] of Object.entries(dollars)) this.add(`garner.${name}`, '{USD}', amount, attributes)
  }

  record(name: string, scale: typeof SECONDS, value: number | undefined, attributes: Attributes): void {
    if (value === undefined) return
    const histogram = this.histograms.get(name) ?? this.meter.createHistogram(name, scale)
    this.histograms.set(name, histogram)
    histogram.record(value, attributes)
  }
}

const byProvider = new WeakMap<MeterProvider, Instruments>()

function getInstruments(provider: MeterProvider): Instruments {
  const instruments = byProvider.get(provider) ?? new Instruments(provider.getMeter(SCOPE))
  byProvider.set(provider, instruments)
  return instruments
}

export function recordMetrics(provider: MeterProvider, measured: Measurements): void {
  const { route, tags, outcome, tokens, dollars } = measured
  const instruments = getInstruments(provider)
  instruments.record('garner.time_held', SECONDS, measured.secondsHeld, route)
  instruments.record(`${INFERENCE}.duration`, SECONDS, measured.seconds, { ...route, ...outcome })
  instruments.record(`${INFERENCE}.time_to_first_chunk`, SECONDS, measured.secondsToFirstChunk, route)
  for (const name of ['input_tokens', 'output_tokens'])
    instruments.record(`${INFERENCE}.operation.${name}`, TOKENS, tokens[name], route)
  for (const [name, count] of Object.entries(tokens))
    instruments.add(`${INFERENCE}.usage.${name}`, TOKENS.unit, count, { ...route, 'gen_ai.token.modality': 'unknown' })
  instruments.addDollars(dollars, { ...route, ...tags })
}

/** A ping is not a call, so it gets no span, and stays out of the durations and the token counts. */
export function recordPingMetrics(ping: TelemetryEvent, sentModel: string): void {
  const provider = findOpenTelemetry()?.metrics
  if (!provider) return
  const instruments = getInstruments(provider)
  // Every format that can be pinged is a chat.
  const attributes = { ...describeRequest('chat', ping.provider, sentModel), ...describeTags(ping.tags) }
  instruments.add('garner.pings', '{ping}', 1, { ...attributes, ...(ping.failed && { 'error.type': '_OTHER' }) })
  instruments.addDollars(priceEvent(ping), attributes)
}
