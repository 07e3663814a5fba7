import { AsyncLocalStorage } from 'node:async_hooks'
import type { CheckedOptions } from './call-options'

/** What a request through `g.fetch` needs of the `g.call` whose callback made it. */
export interface EnclosingCall<Flight> {
  /** The Garner that the call belongs to. */
  owner: object
  options: CheckedOptions
  /** Undefined once the call is over. Sockets and timers keep this record alive, and must not keep the prompt too. */
  flight: Flight | undefined
}

/** One for all instances: on Node 20, each storage that has ever been used slows every later promise. */
const storage = new AsyncLocalStorage<EnclosingCall<unknown>>()

export const runInside = <T>(call: EnclosingCall<unknown>, callback: () => T): T => storage.run(call, callback)

export function findEnclosingCall<Flight>(owner: object): EnclosingCall<Flight> | undefined {
  const call = storage.getStore()
  return call?.owner === owner ? (call as EnclosingCall<Flight>) : undefined
}
