import { expect } from 'vitest'
import { EVENT_STREAM, JSON_TYPE, messageEnd, messageStart, sse } from '../../../vendors/streams/support'
import { toClaude } from '../support'
import { ANSWER } from './answer'

// In all these tests, an unhandled rejection fails the run by itself.

export const throws = (error: unknown = new Error('broken')) => {
  throw error
}

export const EVENTS = [messageStart(), ...messageEnd()]
/** Nothing listens here: every request to it ends in a `fetch` of the test's own. */
export const MESSAGES_URL = 'http://127.0.0.1/v1/messages'
export const post = (params) => ({ method: 'POST', body: JSON.stringify(params) })
export const jsonResponse = (status = 200, body: unknown = ANSWER) =>
  new Response(JSON.stringify(body), { status, headers: JSON_TYPE })
export const streamResponse = () => new Response(sse(...EVENTS), { headers: EVENT_STREAM })

/** Makes a call that must reach its callback once and give back its answer. */
export async function succeeds(g, params: unknown = toClaude(), options = undefined) {
  const sent = []
  const callback = (request) => {
    sent.push(request)
    return ANSWER
  }
  const { response } = await g.call(params, callback, options)
  expect(response).toBe(ANSWER)
  expect(sent.length).toBe(1)
  // Wrapped, since a promise would look into a bare one for `then`.
  return { sent: sent[0] }
}

export const counted = async (g) => (await g.telemetry.getSummary(365)).calls

export function revoked() {
  const { proxy, revoke } = Proxy.revocable({}, {})
  revoke()
  return proxy
}
