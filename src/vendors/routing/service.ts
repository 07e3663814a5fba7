import { asObject, asText, type Json } from '../../core/util/json'
import type { Spelling } from '../models/spelling'

/** How a call is run, as its request asks or as its answer reports. */
export interface Service {
  tier?: string | undefined
  speed?: string | undefined
  geo?: string | undefined
}

const toLowerCase = (value: unknown) => asText(value)?.toLowerCase() || undefined

/** Reads these from a request, an answer or its usage, in any format. What `from` leaves out stays as it was. */
export function readService(from: Json, soFar: Service = {}): Service {
  const tier = from.service_tier ?? from.serviceTier ?? from.trafficType ?? asObject(from.config).serviceTier
  const speed = from.speed ?? asObject(from.performanceConfig).latency ?? from.performanceConfigLatency
  return {
    tier:
      toLowerCase(asObject(tier).type ?? tier)?.replace(/^(on_demand|service_tier|traffic_type)_/, '') ?? soFar.tier,
    speed: toLowerCase(speed) ?? soFar.speed,
    geo: toLowerCase(from.inference_geo) ?? soFar.geo,
  }
}

/** Whether a call stays in one region. Bedrock shows that in the model's id, and others in the URL. */
export function isRegional({ platform, name, variant }: Spelling, url: URL | undefined): boolean {
  // An opaque ARN does not show whether its profile is regional.
  if (platform === 'bedrock') return variant !== 'global' && !name.startsWith('arn:')
  if (!url) return false
  return /\.api\.openai\.com$/.test(url.host) || /\/locations\/(?!global\/)/.test(url.pathname)
}
