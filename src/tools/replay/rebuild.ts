import { toCanonicalId } from '../../vendors/models/spelling'
import { resolveModel } from '../../vendors/models/table'
import { type LoggedAnswer, readLoggedAnswer } from './answer'
import { resolveSent } from './gateway'
import type { Note } from './notes'
import { meterAnswer, type Priced } from './pricing'
import { Skip } from './problems'
import type { LoggedRequest } from './readers'
import { respellRequest } from './respell'
import { showsError, unpackResponse } from './response'
import { restorePrompt } from './restore'
import { sizePrompt } from './sizing'
import type { Target } from './target'
import { type KnownUsage, readKnownUsage, toTokenCounts } from './usage'

/** A call as the vendor had it, as far as that can be told from a log. */
export interface RebuiltCall extends Target, LoggedAnswer, Omit<Priced, 'atMs'> {
  /** Whether the log shows an error and no usage, in which case nothing was billed. */
  hasFailed: boolean
  /** The log's own counts, where the simulated bill can be checked against them. */
  usage?: KnownUsage | undefined
  notes: Set<Note>
}

interface Context {
  /** Replaces the logged model. */
  model: string | undefined
  line: number
  /** A number that makes the call's stand-in answer unique. */
  serial: number
}

function rebuild(entry: LoggedRequest, { model, line, serial }: Context): RebuiltCall {
  const notes = new Set<Note>()
  const response = unpackResponse(entry.response)
  const usage = readKnownUsage(response, entry.usage)
  const request = restorePrompt(respellRequest(entry.request), usage.promptTokens, notes)
  const logged = readLoggedAnswer({ request, response, outputTokens: usage.outputTokens }, serial, notes)
  const context = { provider: entry.provider, wasAnswered: logged.hasOutput, model, line, notes }
  const { loggedModel, ...target } = resolveSent(request, context)
  const { tokenScale, inputTokens, isCounted } = sizePrompt(target, usage.promptTokens, notes)

  const isOtherModel = model && resolveModel(loggedModel) && toCanonicalId(loggedModel) !== toCanonicalId(model)
  // What the answer says of its tier and media holds only for the model that gave it.
  const events = isOtherModel ? [] : [{ usage: entry.vendorUsage }, response].flat()
  const { outputTokens } = logged.answer
  const fixedUsage = target.route.hidesPrompt ? toTokenCounts({ ...usage, outputTokens }) : undefined
  if (fixedUsage) notes.add('STORED_PROMPT')
  return {
    ...target,
    answer: { ...logged.answer, tokenScale },
    hasOutput: logged.hasOutput,
    // Requests that differed only in text that the logger removed would look like repeats.
    mayMemoize: logged.mayMemoize && !notes.has('RESTORED_PROMPT') && !notes.has('MASKED_PROMPT'),
    hasFailed: showsError(response) && !usage.promptTokens && !usage.outputTokens,
    meter: meterAnswer(target.route, events),
    inputTokens,
    fixedUsage,
    usage: isCounted && !isOtherModel && !fixedUsage ? usage : undefined,
    notes,
  }
}

/** Undoes what a gateway and a logger did to a call. Throws a `Skip` where that can't be done. */
export function rebuildCall(entry: LoggedRequest, context: Context): RebuiltCall {
  try {
    return rebuild(entry, context)
  } catch (error) {
    throw error instanceof RangeError ? new Skip('its request or response is nested too deeply') : error
  }
}
