import { cacheResults } from '../../core/util/cache-results'

/** An ARN names its model only for these kinds of resource. */
const NAMING_ARN = /^arn:[^/]*:(?:foundation-model|inference-profile)\//
const BEDROCK_ID =
  /^(?:(global|us|us-gov|eu|apac|jp|au|ca)\.)?(?:anthropic|amazon|openai)\.(.+?)(?:-v\d+(?::\w+)*|-\d+:\d+)?$/
const GOOGLE_PATH = /^(?:projects\/[^/]+\/locations\/[^/]+\/)?(?:publishers\/[^/]+\/)?models\//
const ROUTER_ID = /^~?(?:anthropic|openai|google|x-ai|deepseek|mistralai|amazon)\/([^:]+)(?::(.+))?$/
const SNAPSHOT = /(?:[-@](?:\d{8}|\d{4}-\d{2}-\d{2}|latest)|@default)$/

/** Ids that the general rules would misread: an alias, and a snapshot that has a price of its own. */
const EXACT_NAMES = new Map([
  ['gpt-5.6', 'gpt-5.6-sol'],
  ['gpt-4o-2024-05-13', 'gpt-4o-2024-05-13'],
])

/** OpenRouter's answers put the version first, as in `claude-4.6-sonnet`. Anthropic did so only up to Claude 3.7. */
const VERSION_FIRST = /^claude-([4-9](?:-\d)?)-([a-z]+)$/

export interface Spelling {
  /** The id as the table spells it. */
  name: string
  /** The platform that spells ids this way. */
  platform?: 'bedrock' | 'vertex' | 'openrouter'
  /** Bedrock's profile, such as `global` or `eu`, or OpenRouter's suffix, such as `free`. */
  variant?: string | undefined
}

function toTableName(name: string): string {
  const undated = name.replace(SNAPSHOT, '')
  const exact = EXACT_NAMES.get(name) ?? EXACT_NAMES.get(undated)
  if (exact) return exact
  if (undated.startsWith('claude-')) {
    return undated
      .replaceAll('.', '-')
      .replace(/-v\d$|(?<=-4)-0$/, '')
      .replace(VERSION_FIRST, 'claude-$2-$1')
  }
  return undated.startsWith('mistral-') ? undated.replaceAll('.', '-') : undated
}

function readSpelling(id: string): Spelling {
  const lower = id.toLowerCase()
  const bedrock = BEDROCK_ID.exec(lower.replace(NAMING_ARN, ''))
  if (bedrock) return { name: toTableName(bedrock[2] as string), platform: 'bedrock', variant: bedrock[1] }
  if (lower.startsWith('arn:')) return { name: lower, platform: 'bedrock' }
  const routed = ROUTER_ID.exec(lower)
  if (routed) return { name: toTableName(routed[1] as string), platform: 'openrouter', variant: routed[2] }
  if (/^(~|openrouter\/)/.test(lower)) return { name: lower, platform: 'openrouter' }
  const name = toTableName(lower.replace(GOOGLE_PATH, ''))
  return /^(projects|publishers)\/|^claude-.*@/.test(lower) ? { name, platform: 'vertex' } : { name }
}

/** Routing and pricing each ask several times a call. */
export const parseModelId: (id: string) => Readonly<Spelling> = cacheResults(readSpelling)

/** Reduces a model id to the table's spelling: no platform prefix, no snapshot date and no `-latest`. */
export const toCanonicalId = (id: string) => parseModelId(id).name
