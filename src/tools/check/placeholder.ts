// What the model says offline: a word, or the least JSON that the request's schema or forced tool allows.

import { asObject, asObjects, asText, type Json } from '../../core/util/json'

export interface Placeholder {
  /** The answer, or else the tool's arguments. */
  text: string
  /** Set where the request forces a call to a tool. */
  tool?: string
}

const WORD = 'OK'
/** A schema may contain itself. */
const MAX_DEPTH = 12
const MAX_ITEMS = 100

function fillSchema(given: unknown, root: unknown, depth = 0): unknown {
  const schema = asObject(given)
  const fill = (inner: unknown) => (depth < MAX_DEPTH ? fillSchema(inner, root, depth + 1) : null)
  const path = asText(schema.$ref)?.split('/').slice(1)
  if (path) return fill(path.reduce((node, key) => asObject(node)[key], root))
  if ('const' in schema) return schema.const
  if (Array.isArray(schema.enum)) return schema.enum[0]
  const choices = asObjects(schema.anyOf ?? schema.oneOf ?? schema.allOf)
  if (choices.length > 0) return fill(choices.find(({ type }) => type === 'null') ?? choices[0])
  const least = Math.min(Number(schema.minItems ?? schema.minLength) || 0, MAX_ITEMS)
  // Gemini spells types in capitals.
  const type = String([schema.type ?? 'object'].flat()[0]).toLowerCase()
  if (type === 'string') return WORD.padEnd(least, '.')
  if (type === 'number' || type === 'integer') return schema.minimum ?? 1
  if (type === 'boolean') return false
  if (type === 'array') return Array(least).fill(least > 0 && fill(schema.items))
  if (type === 'null') return null
  const required = Array.isArray(schema.required) ? schema.required : []
  return Object.fromEntries(required.map((key) => [key, fill(asObject(schema.properties)[key])]))
}

const toJson = (schema: unknown) => JSON.stringify(fillSchema(schema, schema))

/** Reads the fields of every format, since no two formats use one name for different things. */
function findForcedTool(request: Json): Placeholder | undefined {
  const config = asObject(request.toolConfig)
  const { any, tool: chosen } = asObject(config.toolChoice)
  const { mode, allowedFunctionNames: allowed } = asObject(config.functionCallingConfig)
  const choice = asObject(request.tool_choice)
  const name = asObject(choice.function ?? chosen ?? choice).name ?? [allowed].flat()[0]
  if (!name && !any && mode !== 'ANY' && choice.type !== 'any' && request.tool_choice !== 'required') return undefined
  const tool = asObjects(request.tools ?? config.tools)
    .flatMap((each) => asObjects([each.functionDeclarations ?? each.function ?? each.toolSpec ?? each].flat()))
    .find((each) => asText(each.name) && each.name === (name ?? each.name))
  const schema =
    tool?.input_schema ?? tool?.parameters ?? tool?.parametersJsonSchema ?? asObject(tool?.inputSchema).json
  return tool && { tool: String(tool.name), text: toJson(schema) }
}

export function choosePlaceholder(request: Json): Placeholder {
  const { response_format, text, output_config, output_format, generationConfig } = request
  const format = asObject(response_format ?? asObject(text ?? output_config).format ?? output_format)
  const { responseJsonSchema, responseSchema, responseMimeType } = asObject(generationConfig)
  const schema = asObject(format.json_schema ?? format).schema ?? responseJsonSchema ?? responseSchema
  const isJson = schema || format.type === 'json_object' || responseMimeType === 'application/json'
  return findForcedTool(request) ?? { text: isJson ? toJson(schema) : WORD }
}
