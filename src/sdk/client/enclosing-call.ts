import { AsyncLocalStorage } from 'node:async_hooks'
import { shareAcrossCopies } from '../../core/util/across-copies'
import type { SendPing } from '../keep-warm/ping'
import type { CheckedOptions } from '../options/call-options'
import type { FetchArguments } from './fetch-arguments'
import type { InFlightRequest } from './in-flight'

/** The Garner that a call belongs to. */
export interface CallOwner {
  /** Handles a request from a call's callback that `garner-llm/register` has caught, as `g.fetch` would. */
  takeRequest(args: FetchArguments, inner: typeof fetch, options: CheckedOptions): Promise<Response>
}

/** What a request through `g.fetch` needs to know about the `g.call` whose callback made it. */
interface EnclosingCall {
  owner: CallOwner
  options: CheckedOptions
  /** Undefined once the call is over. Sockets and timers keep this record alive, and must not keep the prompt too. */
  inFlight: InFlightRequest | undefined
}

/** All instances share one, because on Node 20 each storage that has ever been used slows every later promise. */
const storage = shareAcrossCopies('calls', () => new AsyncLocalStorage<EnclosingCall>())

export function runAsEnclosingCall<T>(
  owner: CallOwner,
  options: CheckedOptions,
  inFlight: InFlightRequest,
  callback: () => T,
): T {
  return storage.run(createRecord(owner, options, inFlight), callback)
}

/** A function of its own, so that the closure does not keep the callback and its prompt in memory. */
function createRecord(owner: CallOwner, options: CheckedOptions, inFlight: InFlightRequest): EnclosingCall {
  const call: EnclosingCall = { owner, options, inFlight }
  inFlight.onOver = () => {
    call.inFlight = undefined
  }
  return call
}

/** Makes a `keepWarm` function run as part of its call, so that the preload does not count a ping as another call. */
export const bindToCall = (
  owner: CallOwner,
  options: CheckedOptions,
  send: SendPing | undefined,
): SendPing | undefined => send && ((...args) => storage.run({ owner, options, inFlight: undefined }, send, ...args))

/** The enclosing call of any Garner in this thread. */
export const findAnyEnclosingCall = () => storage.getStore()

export function findEnclosingCall(owner: CallOwner): EnclosingCall | undefined {
  const call = storage.getStore()
  return call?.owner === owner ? call : undefined
}
