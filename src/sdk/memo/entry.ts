import { createHash } from 'node:crypto'
import type { Usage } from '../../core/protocol/event'
import { asObject, tryParseJson } from '../../core/util/json'

const FORMAT = 1

export const toStorageKey = (fingerprint: string) => `memo:v${FORMAT}:${fingerprint}`

/** A memoized answer. Times are epoch milliseconds. */
export interface Entry {
  fingerprint: string
  /** The digest of the request and its scope, whichever way it was sent. */
  request: string
  storedAt: number
  expiresAt: number
  callsTools: boolean
  /** The call site, and what the vendor billed, for the events of hits. */
  site: string
  usage: Usage | null
  /** The encoded response. */
  body: string
}

const computeChecksum = (payload: string) => createHash('sha256').update(payload).digest('hex')

/** The entry is one string, so that its checksum holds in a store that reorders keys. */
export function sealEntry(entry: Entry) {
  const payload = JSON.stringify(entry)
  return { format: FORMAT, checksum: computeChecksum(payload), payload }
}

/** Undefined for anything but this fingerprint's entry, undamaged and in this format. */
export function unsealEntry(stored: unknown, fingerprint: string): Entry | undefined {
  const { format, checksum, payload } = asObject(typeof stored === 'string' ? tryParseJson(stored) : stored)
  if (format !== FORMAT || typeof payload !== 'string' || checksum !== computeChecksum(payload)) return undefined
  const entry = tryParseJson(payload) as Entry | undefined
  return entry?.fingerprint === fingerprint ? entry : undefined
}
