import type { Format, VendorResponse } from '../../simulator'
import type { Json } from '../../simulator/json'

export interface StreamEvent {
  event?: string
  data: string
}

/** How one request format is served. */
export interface Route<F extends Format> {
  format: F
  paths: string[]
  requestIdHeader: string
  /** The response as the events of a stream. */
  events(response: VendorResponse<F>, request: Json): Iterable<StreamEvent>
}

/** Splits a text into the few characters that each delta carries. */
export const pieces = (text: string): string[] => text.match(/.{1,16}/gsu) ?? []
