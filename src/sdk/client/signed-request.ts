import { describeError, type Warn } from '../../core/util/warnings'
import { findSigner, readBedrockSignature } from '../bedrock/signature'
import type { FetchRequest } from './fetch-request'

const NEEDS_SIGNER =
  'Bedrock requests are signed before they reach Garner, so they are counted but get no cache markers. ' +
  "Pass fetch: g.wrapFetch(signForBedrock()), with signForBedrock from 'garner-llm/bedrock'."

/**
 * Makes a signed Bedrock request editable, where `inner` can sign it again. That is settled before planning, so that
 * an event never shows markers which were not sent. Any other request comes back as it is. Never rejects.
 */
export async function allowSignedEdits(request: FetchRequest, inner: typeof fetch, warn: Warn): Promise<FetchRequest> {
  try {
    const signature = readBedrockSignature(request.headers)
    if (!signature) return request
    const prepareSigner = findSigner(inner)
    if (!prepareSigner) warn('signed', NEEDS_SIGNER)
    if (!prepareSigner || !request.isEditableIfSigned()) return request
    const { url, headers, text } = request
    return { ...request, isEditable: true, signBody: await prepareSigner({ url, headers, text, signature }) }
  } catch (error) {
    warn(
      'signer',
      `A Bedrock request could not be signed again (${describeError(error)}), so it went out with no cache markers. ` +
        'Give signForBedrock({ credentials }) the keys or the provider that your Bedrock client uses.',
    )
    return request
  }
}
