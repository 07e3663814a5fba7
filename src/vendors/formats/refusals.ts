import { asObject } from '../../core/util/json'
import { gather } from '.'

const REFUSALS = new Map(gather((format) => format.marker).map(({ name, refusals }) => [name, refusals]))

/** Frameworks wrap a vendor's error in their own, seldom more deeply than this. */
const MAX_CAUSES = 3

/**
 * Most refusals are a 400 or a 422, but Bedrock answers 403 and routers 404. A bad key, a lack of credit, a timeout and a
 * rate limit say nothing about the request's fields, and after a 5xx the call may have been billed.
 */
export const mayRefuseField = (status: unknown) =>
  typeof status === 'number' && status >= 400 && status < 500 && ![401, 402, 408, 429].includes(status)

/** The words of a vendor's refusal, wherever its SDK or a framework keeps them. Undefined for any other error. */
export function readRefusal(error: unknown, depth = 0): string | undefined {
  const { status, statusCode, $metadata, message, param, error: body, responseBody, cause } = asObject(error)
  const code = status ?? statusCode ?? asObject($metadata).httpStatusCode
  if (code === undefined) return cause && depth < MAX_CAUSES ? readRefusal(cause, depth + 1) : undefined
  return mayRefuseField(code) ? JSON.stringify([message, param, body, responseBody]) : undefined
}

/** The added fields that a refusal blames. Empty for any other error. */
export function findBlamedFields(error: unknown, added: string[]): string[] {
  // A bare Chat request for OpenRouter is also valid input for the AI SDK, which rejects the edit before sending it.
  if (asObject(error).name === 'AI_InvalidPromptError') return added
  const words = added.length > 0 ? readRefusal(error) : undefined
  if (words === undefined) return []
  return added.filter((field) => words.includes(field) || REFUSALS.get(field)?.some((wording) => wording.test(words)))
}
