import type { Sampling } from '../../core/protocol/event'
import { asObject, asObjects, isObject, type Json } from '../../core/util/json'
import { gather } from '../../vendors/formats'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Route } from '../../vendors/routing/detect'
import { type Answer, readAnswer } from './answers'
import type { IdentifiedRequest } from './history'
import { digestRequest, type SerializedRequest, serializeRequest } from './key'

/** What a call that could be memoized carries along the call path, whether or not it is memoized. */
export class MemoizableRequest {
  /** Known once the call is planned. */
  site = ''
  private lastRead: { response: unknown; answer: Answer | undefined } | undefined

  constructor(
    /** Undefined for a call that is sure to go to the vendor, whose fingerprint can wait until its event is built. */
    readonly identified: IdentifiedRequest | undefined,
    /** Computes a fingerprint that was put off. It gives undefined if that fails. */
    readonly identify = () => identified,
  ) {}

  /** The watcher and the memoizer both ask, one right after the other, so the response is read only once. */
  readAnswer(response: unknown): Answer | undefined {
    if (!this.lastRead || this.lastRead.response !== response)
      this.lastRead = { response, answer: readAnswer(response) }
    return this.lastRead.answer
  }
}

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
function listSettings(request: Json): Json[] {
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

/** Whether a stored answer can replace the call: it is not streamed, and neither reads nor changes the vendor's state. */
function standsAlone(request: Json, settings: Json[]): boolean {
  const { stream, model, toolConfig, input } = request
  if (stream || settings.some(isStateful)) return false
  if (typeof model === 'string' && SEARCHING_MODEL.test(model)) return false
  if (settings.some(hasVendorTool) || (isObject(toolConfig) && hasVendorTool(toolConfig))) return false
  return !Array.isArray(input) || !asObjects(input).some(isReference)
}

function readSampling(settings: Json[]): Sampling {
  if (settings.some(({ temperature }) => temperature != null))
    return settings.every(({ temperature }) => (temperature ?? 0) === 0) ? 'greedy' : 'deliberate'
  return settings.some((fields) => VARIETY_TESTS.some((test) => test(fields))) ? 'deliberate' : 'default'
}

/** All that memoization needs of a request. It is a copy, so the caller's later edits don't change it. */
export interface RequestReading extends SerializedRequest {
  sampling: Sampling
}

/** Undefined for a request that is never memoized. */
export function readMemoizable(
  params: Json,
  route: Route | undefined,
  scope: string | undefined,
  hasher: Hasher,
): RequestReading | undefined {
  const request = route?.adapter.envelope?.open(params) ?? params
  const settings = listSettings(request)
  if (!standsAlone(request, settings)) return undefined
  const envelope = request === params ? null : { ...params, body: undefined }
  const written = serializeRequest(request, [scope ?? null, envelope], hasher)
  if (!written) return undefined
  return { serialized: written.serialized, linksOut: written.linksOut, sampling: readSampling(settings) }
}

/** The digest of a request and its scope. Undefined for a request that is never memoized. */
export function digestMemoizable(params: Json, route: Route | undefined, scope: string | undefined, hasher: Hasher) {
  const reading = readMemoizable(params, route, scope, hasher)
  return reading && digestRequest(reading, hasher)
}

export function computeFingerprint(hex: string, route: Route, wire: unknown, hasher: Hasher): string {
  // One id may stand for different models, so a model that the caller named is part of the key. One that Garner only
  // learned from answers is not, since the key would change when it is learned.
  const model = route.deployment ?? route.model
  return hasher.once(JSON.stringify([hex, route.provider, model, route.adapter.format, wire ?? null])).hex
}
