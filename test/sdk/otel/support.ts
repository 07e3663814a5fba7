import { context, metrics, trace } from '@opentelemetry/api'
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node'
import { onTestFinished } from 'vitest'

class Reader extends MetricReader {
  protected async onShutdown() {}
  protected async onForceFlush() {}
}

export function unregisterAfterTest() {
  onTestFinished(() => {
    for (const api of [trace, context, metrics]) api.disable()
  })
}

export function registerTracing(...processors) {
  const exporter = new InMemorySpanExporter()
  const spanProcessors = [...processors, new SimpleSpanProcessor(exporter)]
  new NodeTracerProvider({ spanProcessors }).register({ propagator: null })
  unregisterAfterTest()
  return () => exporter.getFinishedSpans()
}

/** Gives a function that collects each metric's data points, by the metric's name. */
export function registerMetrics() {
  const reader = new Reader()
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }))
  unregisterAfterTest()
  return async () => {
    const { scopeMetrics } = (await reader.collect()).resourceMetrics
    const all = scopeMetrics.flatMap((scope) => scope.metrics)
    return Object.fromEntries(all.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints]))
  }
}
