// OpenInference keeps a call twice: as the traced function's arguments and result, and as one attribute for each field.
import { asObjects, type Json } from '../../../core/util/json'
import { gather, unpackObject } from './fields'
import { toChatMessages, toChatResponse } from './messages'

function toBlock(part: Json): Json {
  const url = part['message_content.image.image.url']
  return url ? { type: 'image_url', image_url: { url } } : { type: 'text', text: part['message_content.text'] }
}

function gatherMessages(attributes: Json, prefix: string): Json[] {
  return gather(attributes, prefix).map((fields) => {
    const blocks = gather(fields, 'message.contents')
      .filter((part) => part['message_content.type'] !== 'reasoning')
      .map(toBlock)
      .filter(({ text, image_url }) => text || image_url)
    return {
      role: fields['message.role'],
      content: blocks.length > 0 ? blocks : fields['message.content'],
      tool_call_id: fields['message.tool_call_id'],
      tool_calls: gather(fields, 'message.tool_calls').map((call) => ({
        id: call['tool_call.id'],
        name: call['tool_call.function.name'],
        arguments: call['tool_call.function.arguments'],
      })),
    }
  })
}

/** A vendor's SDK is given the request itself, with its cache markers. A framework is given objects of its own. */
const isVendorRequest = ({ model, messages, contents, input }: Json) =>
  model != null && (messages ?? contents ?? input) != null && asObjects(messages).every(({ role }) => role != null)

export function readOpenInferenceRequest(attributes: Json, tools: Json[] | undefined): Json | undefined {
  if (!Object.keys(attributes).some((name) => /^(openinference\.|llm\.(model_name|input_messages))/.test(name)))
    return undefined
  const settings = unpackObject(attributes['llm.invocation_parameters'])
  const given = unpackObject(attributes['input.value'])
  if (isVendorRequest(given)) return given.contents == null ? { ...settings, ...given } : given
  const prompts = [attributes['llm.prompts'] ?? []].flat().map((content) => ({ content }))
  const listed = gatherMessages(attributes, 'llm.input_messages')
  const messages = toChatMessages(listed.length > 0 ? listed : prompts)
  if (!messages.some(({ content }) => content)) return undefined
  const system = messages[0]?.role === 'system' ? undefined : settings.system
  return { ...settings, system, tools: tools ?? settings.tools, messages }
}

export function readOpenInferenceAnswer(attributes: Json): Json | undefined {
  const given = unpackObject(attributes['output.value'])
  const isVendorResponse = given.choices ?? given.candidates ?? given.stop_reason ?? given.object === 'response'
  return isVendorResponse ? given : toChatResponse(gatherMessages(attributes, 'llm.output_messages'))
}
