export const UNSTATED_TIMEOUT =
  "stagger did not hold a call, because its SDK does not state the client's timeout, and a wait might use it up. " +
  'Give the timeout with the request, as in openai.responses.create(params, { timeout: 600_000 }), or use g.call.'

/**
 * The timeout that a request states. Anthropic's and OpenAI's SDKs give it in whole seconds, rounded down. Google's has
 * a header too, but Gemini takes no markers, so its calls are never held.
 */
export function readStatedTimeoutMs(headers: Headers): number | 'unstated' {
  const stated = headers.get('x-stainless-timeout')
  // OpenAI's SDK always runs a timer, but states only a timeout that was given with the request, not the client's.
  if (stated === null) return headers.has('x-stainless-retry-count') ? 'unstated' : Infinity
  return Number(stated) >= 0 ? Number(stated) * 1000 : 'unstated'
}
