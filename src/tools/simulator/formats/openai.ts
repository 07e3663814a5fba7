// The caching rules that OpenAI's Chat and Responses formats share.
import { asObject, type Json } from '../../../core/util/json'
import { checkKnownFields, fieldSet } from '../fields'
import { badField } from '../rejection'
import type { Block, Prompt, ReadContext, Ttl } from '../types'

export const BREAKPOINT = 'prompt_cache_breakpoint'
export const UNKNOWN = 'Unknown parameter'
const NOT_ON_MODEL = 'Not supported on this model'
const BREAKPOINT_FIELDS = fieldSet('mode ttl')
const MAX_KEY_LENGTH = 64
const IN_MEMORY_SECONDS = 300

export const isInstruction = (role: unknown) => role === 'system' || role === 'developer'

export function forbid(object: Json, path: string, ...names: string[]) {
  const found = names.find((name) => object[name] !== undefined)
  if (found) throw badField(`${path}.${found}`, UNKNOWN)
}

function readTtl(ttl: unknown, path: string, takesLong: boolean): Ttl {
  if (ttl === '30m') return 'short'
  if (ttl === '12h' && takesLong) return 'long'
  throw badField(`${path}.ttl`, `${NOT_ON_MODEL}. The supported value is '30m'`)
}

/** Checks the request's own cache fields, and gives the TTL that they ask for. */
export function checkCacheFields(
  params: Json,
  { spec }: ReadContext,
  optionFields: ReadonlySet<string>,
  takesLong: boolean,
): Ttl {
  if (String(params.prompt_cache_key ?? '').length > MAX_KEY_LENGTH) {
    throw badField('prompt_cache_key', `String too long. The maximum length is ${MAX_KEY_LENGTH}.`)
  }
  if (params.prompt_cache_retention === 'in_memory' && spec.id === 'gpt-5.5') {
    throw badField('prompt_cache_retention', NOT_ON_MODEL)
  }
  if (params.prompt_cache_options == null) return 'short'
  const path = 'prompt_cache_options'
  if (spec.caching !== 'breakpoints') throw badField(path, NOT_ON_MODEL)
  if (params.prompt_cache_retention != null) throw badField(path, 'Cannot be sent with prompt_cache_retention')
  const options = asObject(params.prompt_cache_options)
  checkKnownFields(options, optionFields, UNKNOWN, path)
  if (!['implicit', 'explicit'].includes(String(options.mode ?? 'implicit'))) {
    throw badField(`${path}.mode`, "Supported values are 'implicit' and 'explicit'")
  }
  return readTtl(options.ttl ?? '30m', path, takesLong && spec.longLifetime)
}

interface BreakpointTerms {
  /** Whether this part may hold a breakpoint. */
  allowed: boolean
  takesLong: boolean
  /** The TTL of a breakpoint that states none. */
  inherited?: Ttl
}

export function readBreakpoint(
  part: Json,
  partPath: string,
  { spec }: ReadContext,
  terms: BreakpointTerms,
): Ttl | undefined {
  if (part[BREAKPOINT] == null) return undefined
  const path = `${partPath}.${BREAKPOINT}`
  if (spec.caching !== 'breakpoints') throw badField(path, NOT_ON_MODEL)
  if (!terms.allowed) throw badField(path, 'Not allowed on this content part')
  const breakpoint = asObject(part[BREAKPOINT])
  if (breakpoint.mode !== 'explicit') throw badField(`${path}.mode`, "The supported value is 'explicit'")
  checkKnownFields(breakpoint, BREAKPOINT_FIELDS, UNKNOWN, path)
  if (breakpoint.ttl == null) return terms.inherited ?? 'short'
  return readTtl(breakpoint.ttl, path, terms.takesLong && spec.longLifetime)
}

export interface Turn {
  /** `tool` for a tool's result. */
  role: unknown
  blocks: Block[]
}

/** Lists the turns' blocks, and flags those at which implicit mode may end a write. */
export function withImplicitEnds(turns: Turn[]): Block[] {
  let inHead = true
  for (const [index, { role, blocks }] of turns.entries()) {
    const end = blocks.at(-1)
    const nextRole = turns[index + 1]?.role
    inHead &&= isInstruction(role)
    if (!end) continue
    if (inHead && !isInstruction(nextRole)) end.implicitEnd = 'head'
    if (role === 'user' || (role === 'tool' && nextRole !== 'tool')) end.implicitEnd = 'turn'
  }
  return turns.flatMap(({ blocks }) => blocks)
}

/** `settings` are those of the format that invalidate the whole cache when they change. */
export function buildPrompt(blocks: Block[], params: Json, context: ReadContext, settings: unknown[]): Prompt {
  const inMemory = context.spec.caching === 'automatic' && params.prompt_cache_retention === 'in_memory'
  return {
    blocks,
    settings: { tools: [params.prompt_cache_key, ...settings, params.service_tier] },
    explicitOnly: asObject(params.prompt_cache_options).mode === 'explicit',
    shortSeconds: inMemory ? IN_MEMORY_SECONDS : undefined,
  }
}
