import { asObject, asText, type Json } from '../../core/util/json'

/**
 * Claude may end an answer with a token, with which another model takes over a refused request or a paused turn goes on.
 * The request that has the token must repeat the first one's prompt exactly, or it is refused.
 */

/** The token with which this request repeats an earlier one. */
export const findSentToken = ({ fallback_credit_token: credit, resumption }: Json) =>
  asText(credit) ?? asText(asObject(credit ?? resumption).token)

/** The token in an answer, or in one event of its stream. */
export function findGivenToken(answer: Json): string | undefined {
  const details = answer.stop_details ?? asObject(answer.delta).stop_details
  return details ? findSentToken(asObject(details)) : undefined
}
