import { asObject, asText, isObject } from '../../../core/util/json'
import { readUsage } from '../../../vendors/formats/usage'
import { SetAside, Skip } from '../problems'
import { unpack } from '../python'
import { isEmpty, noPrompt, toName, toUsage, toWord } from './fields'
import { MAKES_NO_TEXT, textCompletion, toBedrockRequest } from './requests'
import type { LogReader } from './types'

const GENERATES = /^(converse(stream)?|invokemodel(withresponsestream)?)$/
/** Such an ARN ends in a random id, and does not show its model. */
const OPAQUE_ARN = /^arn:.*:(application-inference-profile|provisioned-model|prompt-router|default-prompt-router)\//

/** Claude names itself in its response, or in the first event of its stream. A prompt router names its choice. */
function findAnsweringModel(response: unknown): string | undefined {
  const routed = asObject(asObject(asObject(response).trace).promptRouter).invokedModelId
  const { model } = asObject(Array.isArray(response) ? asObject(response[0]).message : response)
  return asText(routed) ?? asText(model)?.replace(/^claude-/, 'anthropic.$&')
}

/** Amazon Bedrock's model invocation log. The caller's account and identity are not read. */
export const bedrockReader: LogReader = {
  name: 'a Bedrock invocation log',
  recognizes: (row) => row.schemaType === 'ModelInvocationLog' || ('modelId' in row && 'operation' in row),
  read(row, loadBody) {
    const [input, output] = [asObject(row.input), asObject(row.output)]
    const modelId = toName(row.modelId) ?? ''
    const operation = toWord(row.operation) ?? 'invokemodel'
    if (toName(row.errorCode)) throw new SetAside('failed')
    if (!GENERATES.test(operation) || MAKES_NO_TEXT.test(modelId)) throw new SetAside('not_generation')
    const load = (path: unknown) => (typeof path === 'string' ? loadBody(path) : undefined)
    const body = unpack(input.inputBodyJson ?? load(input.inputBodyS3Path))
    if (isEmpty(body) && input.inputBodyS3Path) {
      throw new Skip(
        "its body is in a file of its own, which is missing or damaged. Copy the bucket's data folders too",
      )
    }
    if (isEmpty(body))
      throw noPrompt("Include text in Bedrock's invocation logging, and give it a bucket for large bodies")
    if (!isObject(body)) throw new Skip('its inputBodyJson is not a JSON object')
    if (body.messages == null && body.promptVariables == null) throw textCompletion()
    const response = unpack(output.outputBodyJson ?? load(output.outputBodyS3Path))
    const model = (OPAQUE_ARN.test(modelId) && findAnsweringModel(response)) || modelId
    const counts = {
      promptTokens: input.inputTokenCount,
      outputTokens: output.outputTokenCount,
      cacheReadTokens: input.cacheReadInputTokenCount,
      cacheWriteTokens: input.cacheWriteInputTokenCount,
    }
    return {
      id: toName(row.requestId),
      timestamp: row.timestamp,
      request: toBedrockRequest(model, body, operation.startsWith('converse')),
      response,
      // The record often has no counts of cached tokens where the response has.
      usage: readUsage(response) ? undefined : toUsage(counts, true),
      provider: 'bedrock',
    }
  },
}
