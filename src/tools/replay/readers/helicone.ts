import type { Json } from '../../../core/util/json'
import { readUsage } from '../../../vendors/formats/usage'
import { detectShape } from '../../../vendors/routing/shape'
import { SetAside } from '../problems'
import { unpack } from '../python'
import { isEmpty, isFailure, noPrompt, toName, toUsage, toWord, unpackObject } from './fields'
import { holdsPrompt, keepVendorFields, parseGenerationUrl, readPostedBody } from './requests'
import type { LogReader } from './types'

/** A call that Helicone did not answer from its cache refers to an id of all zeros. */
const isCacheHit = (row: Json) => /[1-9a-f]/i.test(toName(row.cache_reference_id) ?? '')

/** Helicone leaves a note of its own in place of a body that it does not keep. */
const isLeftOut = (body: Json) => isEmpty(body) || 'heliconeMessage' in body || 'helicone_message' in body

/** The rows of Helicone's exporter and of its query API. */
export const heliconeReader: LogReader = {
  name: 'a Helicone export',
  recognizes: (row) => 'request_created_at' in row,
  rowLists: ['data'],
  read(row) {
    if (isCacheHit(row)) throw new SetAside('cache_hits')
    if (isFailure(row.response_status)) throw new SetAside('failed')
    const address = toName(row.target_url) ?? toName(row.request_path)
    const url = address === undefined ? undefined : parseGenerationUrl(address)
    const downloaded = unpackObject(row.signed_body_content)
    const logged = unpackObject(downloaded.request ?? row.request_body)
    if (isLeftOut(logged)) {
      throw noPrompt("Run Helicone's exporter with --include-body. If you did, it failed to download this body")
    }
    const body = { ...logged, model: logged.model ?? toName(row.model) ?? toName(row.request_model) }
    if (!url && (body.model ? !detectShape(body, undefined) : !holdsPrompt(body))) throw new SetAside('not_generation')
    const counts = {
      promptTokens: row.prompt_tokens,
      outputTokens: row.completion_tokens,
      cacheReadTokens: row.prompt_cache_read_tokens,
      cacheWriteTokens: row.prompt_cache_write_tokens,
    }
    // Bedrock refuses a body that names its model.
    const posted = url && readPostedBody(detectShape(logged, url) ? logged : body, url)
    const response = unpack(downloaded.response ?? row.response_body)
    return {
      id: toName(row.request_id),
      timestamp: row.request_created_at,
      request: posted?.request ?? keepVendorFields(body),
      response,
      // Older rows have no counts of cached tokens where the response has.
      usage: readUsage(response) ? undefined : toUsage(counts, true),
      provider: posted?.provider ?? toWord(row.provider),
    }
  },
}
