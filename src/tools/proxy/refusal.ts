import type { ServerResponse } from 'node:http'

/** For each status that the proxy gives itself: the error's type at Anthropic and OpenAI, and its status at Google. */
const ERROR_NAMES = {
  400: ['invalid_request_error', 'INVALID_ARGUMENT'],
  401: ['authentication_error', 'UNAUTHENTICATED'],
  403: ['permission_error', 'PERMISSION_DENIED'],
  404: ['not_found_error', 'NOT_FOUND'],
  426: ['invalid_request_error', 'FAILED_PRECONDITION'],
  502: ['api_error', 'UNAVAILABLE'],
} as const

/** An answer of the proxy's own. Its message never quotes the request, which may hold a credential anywhere. */
export class Refusal extends Error {
  constructor(
    readonly status: keyof typeof ERROR_NAMES,
    message: string,
  ) {
    super(message)
  }
}

/** One upstream may serve several vendors' APIs, so the endpoint counts for more than the upstream's name. */
function toVendorError({ status, message: reason }: Refusal, path: string) {
  const message = `Garner proxy: ${reason}`
  const [type, googleStatus] = ERROR_NAMES[status]
  const isOpenAi = /\/(chat\/completions|responses)\b/.test(path)
  if (!isOpenAi && /^\/anthropic\b|\/v1\/messages\b|rawPredict$/i.test(path)) {
    return { type: 'error', error: { type, message } }
  }
  if (!isOpenAi && /^\/(google|gemini|vertex)\b|generateContent$/i.test(path)) {
    return { error: { code: status, message, status: googleStatus } }
  }
  return { error: { message, type: status === 502 ? 'server_error' : type, param: null, code: null } }
}

/** Answers in the error shape of the vendor whose client is calling, so that it shows the message, or retries. */
export function refuse(response: ServerResponse, refusal: Refusal): void {
  const [path = ''] = (response.req.url ?? '').split('?')
  // The request's body may be unread, and then the connection can't take another request.
  response.writeHead(refusal.status, { 'content-type': 'application/json', connection: 'close' })
  response.end(JSON.stringify(toVendorError(refusal, path)))
}
