import { AsyncLocalStorage } from 'node:async_hooks'
import type { CheckedOptions } from '../options/call-options'
import type { InFlightRequest } from './in-flight'

/** What a request through `g.fetch` needs to know about the `g.call` whose callback made it. */
interface EnclosingCall {
  /** Identifies the Garner that the call belongs to. */
  owner: object
  options: CheckedOptions
  /** Undefined once the call is over. Sockets and timers keep this record alive, and must not keep the prompt too. */
  inFlight: InFlightRequest | undefined
}

/** All instances share one, because on Node 20 each storage that has ever been used slows every later promise. */
const storage = new AsyncLocalStorage<EnclosingCall>()

export function runAsEnclosingCall<T>(
  owner: object,
  options: CheckedOptions,
  inFlight: InFlightRequest,
  callback: () => T,
): T {
  return storage.run(createRecord(owner, options, inFlight), callback)
}

/** A function of its own, so that the closure does not keep the callback and its prompt in memory. */
function createRecord(owner: object, options: CheckedOptions, inFlight: InFlightRequest): EnclosingCall {
  const call: EnclosingCall = { owner, options, inFlight }
  inFlight.onOver = () => {
    call.inFlight = undefined
  }
  return call
}

export function findEnclosingCall(owner: object): EnclosingCall | undefined {
  const call = storage.getStore()
  return call?.owner === owner ? call : undefined
}
