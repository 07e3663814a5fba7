import type { Attributes, Counter, Histogram, Meter, MeterProvider } from '@opentelemetry/api'
import { SCOPE } from './registered'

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

  record(name: string, scale: typeof SECONDS, value: number | undefined, attributes: Attributes): void {
    if (value === undefined) return
    const histogram = this.histograms.get(name) ?? this.meter.createHistogram(name, scale)
    this.histograms.set(name, histogram)
    histogram.record(value, attributes)
  }
}

const byProvider = new WeakMap<MeterProvider, Instruments>()

export function recordMetrics(provider: MeterProvider, measured: Measurements): void {
  const { route, tags, outcome, tokens, dollars } = measured
  const instruments = byProvider.get(provider) ?? new Instruments(provider.getMeter(SCOPE))
  byProvider.set(provider, instruments)
  instruments.record(`${INFERENCE}.duration`, SECONDS, measured.seconds, { ...route, ...outcome })
  instruments.record(`${INFERENCE}.time_to_first_chunk`, SECONDS, measured.secondsToFirstChunk, route)
  for (const name of ['input_tokens', 'output_tokens'])
    instruments.record(`${INFERENCE}.operation.${name}`, TOKENS, tokens[name], route)
  for (const [name, count] of Object.entries(tokens))
    instruments.add(`${INFERENCE}.usage.${name}`, TOKENS.unit, count, { ...route, 'gen_ai.token.modality': 'unknown' })
  for (const [name, amount] of Object.entries(dollars))
    instruments.add(`garner.${name}`, '{USD}', amount, { ...route, ...tags })
}
