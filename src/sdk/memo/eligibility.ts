import type { Sampling } from '../../core/protocol/event'
import { asObject, asObjects, isObject, type Json } from '../../core/util/json'
import { gather } from '../../vendors/formats'

const SETTINGS_FINDERS = gather(({ memo }) => memo?.findSettings)
const STATEFUL_FIELDS = new Set(gather(({ memo }) => memo?.statefulFields))
const STATE_TESTS = gather(({ memo }) => memo?.isStateful)
const OUTPUT_LIMITS = new Set(gather(({ memo }) => memo?.outputLimits))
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

/** The request, and the objects within it that hold settings. */
export function listSettings(request: Json): Json[] {
  const settings = [request]
  for (const find of SETTINGS_FINDERS) for (const found of find(request)) if (isObject(found)) settings.push(found)
  return settings
}

function isStateful(settings: Json): boolean {
  for (const name in settings) {
    const value = settings[name]
    if (value ? STATEFUL_FIELDS.has(name) : value === 0 && OUTPUT_LIMITS.has(name)) return true
  }
  return STATE_TESTS.some((test) => test(settings))
}

const hasVendorTool = ({ tools }: Json) => Array.isArray(tools) && !tools.every((tool) => isOwnTool(asObject(tool)))

/** Whether the request alone decides the answer, the answer comes in one piece, and it is all that the call is for. */
export function standsAlone(request: Json, settings = listSettings(request)): boolean {
  const { stream, model, toolConfig, input } = request
  if (stream || settings.some(isStateful)) return false
  if (typeof model === 'string' && SEARCHING_MODEL.test(model)) return false
  if (settings.some(hasVendorTool) || (isObject(toolConfig) && hasVendorTool(toolConfig))) return false
  return !Array.isArray(input) || !asObjects(input).some(isReference)
}

export function readSampling(request: Json, settings = listSettings(request)): Sampling {
  if (settings.some(({ temperature }) => temperature != null))
    return settings.every(({ temperature }) => (temperature ?? 0) === 0) ? 'greedy' : 'deliberate'
  return settings.some((fields) => VARIETY_TESTS.some((test) => test(fields))) ? 'deliberate' : 'default'
}
