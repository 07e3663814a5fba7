import { gather } from '../formats'
import type { Sampling } from '../protocol/event'
import { asObject, asObjects, isObject, type Json } from '../util/json'

const SETTINGS_FINDERS = gather(({ memo }) => memo?.findSettings)
const STATEFUL_FIELDS = gather(({ memo }) => memo?.statefulFields)
const STATE_TESTS = gather(({ memo }) => memo?.isStateful)
const OUTPUT_LIMITS = gather(({ memo }) => memo?.outputLimits)
const VARIETY_TESTS = gather(({ memo }) => memo?.asksForVariety)

/** These models search the web by themselves, so their answers change with it. */
const SEARCHING_MODEL = /search|sonar|compound|:online/i
/** Tools that the caller runs. The vendor runs any other, known or not. */
const OWN_TOOL_TYPE = /^(function|custom|(bash|text_editor|computer|memory)_\d+)$/
const OWN_TOOL_KEYS = ['name', 'function', 'toolSpec', 'cachePoint']
const DECLARATIONS = /^function(D|_d)eclarations$/

function isOwnTool(tool: Json): boolean {
  if (tool.type != null) return OWN_TOOL_TYPE.test(String(tool.type))
  return OWN_TOOL_KEYS.some((key) => key in tool) || Object.keys(tool).every((key) => DECLARATIONS.test(key))
}

/** An item that only names one which the vendor has stored. */
const isReference = ({ type, id, role }: Json) =>
  type === 'item_reference' || (type == null && role == null && id != null)

const listSettings = (request: Json) => [request, ...SETTINGS_FINDERS.flatMap((find) => find(request))].filter(isObject)

const isStateful = (settings: Json) =>
  STATEFUL_FIELDS.some((name) => settings[name]) ||
  OUTPUT_LIMITS.some((name) => settings[name] === 0) ||
  STATE_TESTS.some((test) => test(settings))

/** Whether the request alone decides the answer, the answer comes in one piece, and it is all that the call is for. */
export function standsAlone(request: Json): boolean {
  const settings = listSettings(request)
  if (request.stream || settings.some(isStateful)) return false
  if (typeof request.model === 'string' && SEARCHING_MODEL.test(request.model)) return false
  const tools = [...settings, asObject(request.toolConfig)].flatMap((fields) => asObjects(fields.tools))
  return tools.every(isOwnTool) && !asObjects(request.input).some(isReference)
}

export function readSampling(request: Json): Sampling {
  const settings = listSettings(request)
  const temperatures = settings.flatMap(({ temperature }) => temperature ?? [])
  if (temperatures.length > 0) return temperatures.every((temperature) => temperature === 0) ? 'greedy' : 'deliberate'
  return settings.some((fields) => VARIETY_TESTS.some((test) => test(fields))) ? 'deliberate' : 'default'
}
