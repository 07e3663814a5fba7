import { asObject, type Json, tryParseJson } from '../../core/util/json'
import { gather } from '../../vendors/formats'
import type { Content } from '../../vendors/formats/shared/answers'
import { USAGE_FIELDS } from '../../vendors/formats/usage'

/** A vendor's response, in terms that are the same for every format. */
export interface Answer extends Content {
  /** The response's usage fields, in the vendor's own spelling. */
  billing: Json
}

const READERS = gather((format) => format.readContent)

/** These show that a response failed or left state at the vendor, perhaps through fields that the callback added. */
const TROUBLE = ['error', 'incomplete_details', 'container', 'conversation', 'previous_response_id', 'background']

/** Asks each format in turn. Undefined for anything that is not a vendor's whole response, such as a stream. */
export function readAnswer(response: unknown): Answer | undefined {
  // Own fields only: on a framework's result, inherited getters start work and make promises that nobody would handle.
  const fields = { ...asObject(response) }
  let content: Content | undefined
  for (const read of READERS) content ??= read(fields)
  if (content) {
    const billing: Json = {}
    for (const name of USAGE_FIELDS) billing[name] = fields[name]
    const { isWhole, callsTools, texts } = content
    return { isWhole: isWhole && !TROUBLE.some((name) => fields[name]), callsTools, texts, billing }
  }
  // An SDK may hand the response over as bytes, as Bedrock's InvokeModel does.
  const { body } = fields
  if (!ArrayBuffer.isView(body)) return undefined
  return readAnswer(tryParseJson(Buffer.from(body.buffer, body.byteOffset, body.byteLength).toString()))
}
