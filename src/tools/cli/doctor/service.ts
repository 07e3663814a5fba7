import { AuthenticationError, PermissionDeniedError } from '../../../core/protocol/errors'
import type { ApiKeyScope } from '../../../core/protocol/management'
import { counted } from '../../../core/reports/figures'
import { rankGroups } from '../../../core/reports/groups'
import { describeError } from '../../../core/util/warnings'
import { findModel } from '../../../vendors/models/table'
import { withSource } from '../sources/open'
import type { Source, SourceOptions } from '../sources/source'
import { alertsCheck, checkAlerts } from './alerts'
import { type Check, defineCheck } from './check'

const WORKER_SCOPES: ApiKeyScope[] = ['ingest', 'manifest:read']
const RECENT_DAYS = 30
const MODELS_NAMED = 8

const server = defineCheck('server')
const keyScopes = defineCheck('key scopes')
const models = defineCheck('models')

/** A key on the command line may be meant for reports alone. The one in the environment is the application's. */
function checkScopes(scopes: ApiKeyScope[], isApplicationKey: boolean): Check {
  const remedy = 'Give the application a key from: garner keys create workers'
  if (scopes.includes('admin')) {
    const detail = 'The key is an admin key, which can do everything.'
    return isApplicationKey ? keyScopes('warning', detail, remedy) : keyScopes('ok', detail)
  }
  const missing = WORKER_SCOPES.filter((scope) => !scopes.includes(scope))
  const detail = `The key has ${scopes.join(', ')}.`
  if (missing.length === 0) return keyScopes('ok', detail)
  const status = isApplicationKey ? 'fault' : 'warning'
  return keyScopes(status, `${detail} An application needs ${missing.join(' and ')} too.`, remedy)
}

function listModels(list: { model?: string }[]): string {
  const names = list.slice(0, MODELS_NAMED).map(({ model }) => model)
  return names.join(', ') + (list.length > MODELS_NAMED ? ` and ${list.length - MODELS_NAMED} more` : '')
}

async function checkModels(source: Source): Promise<Check> {
  await source.catchUp()
  const seen = rankGroups((await source.telemetry.getCostBreakdown(RECENT_DAYS)).cost_breakdown, ['model'])
  if (seen.length === 0) return models('skipped', `No calls in the last ${RECENT_DAYS} days.`)
  const unpriced = seen.filter(({ calls_without_price }) => calls_without_price > 0)
  const unlisted = seen.filter((each) => !findModel(each.model ?? '') && !unpriced.includes(each))
  const gaps = [
    unpriced.length > 0 && `No price is known for ${listModels(unpriced)}, so reports leave that spend out.`,
    unlisted.length > 0 &&
      `Not in the table, so on cautious terms unless the code describes them: ${listModels(unlisted)}.`,
  ].filter(Boolean)
  if (gaps.length > 0)
    return models('warning', gaps.join(' '), 'Describe them in the models option, or upgrade garner-llm.')
  const called = `${counted(seen.length, 'model')} called in the last ${RECENT_DAYS} days`
  return models('ok', `${called}, with known rules and prices.`)
}

const checkTraffic = async (source: Source) => [await checkModels(source), await checkAlerts(source)]

const skipTraffic = (detail: string) => [models, alertsCheck].map((result) => result('skipped', detail))

export async function checkServer(options: SourceOptions): Promise<Check[]> {
  try {
    return await withSource(options, 'copy', async (source) => {
      const { name, api_key } = await source.account.get()
      if (!api_key) throw new Error(`${source.name} does not answer as a Garner server`)
      return [
        server('ok', `${source.name} accepts the key, for the account ${name}.`),
        checkScopes(api_key.scopes, options.key === undefined),
        ...(await checkTraffic(source).catch((error) => {
          if (error instanceof PermissionDeniedError) return skipTraffic('This needs a key with telemetry:read.')
          throw error
        })),
      ]
    })
  } catch (error) {
    const remedy =
      error instanceof AuthenticationError
        ? 'Check the key. garner keys list, on the server, shows whether it is revoked.'
        : 'Check the URL and the key, and that garner serve is running.'
    const skipped = [keyScopes, models, alertsCheck].map((result) => result('skipped', 'This needs the server.'))
    return [server('fault', `${describeError(error)}.`, remedy), ...skipped]
  }
}

export async function checkEmbedded(options: SourceOptions, hasFile: boolean): Promise<Check[]> {
  const hasIdleKey = options.db === undefined && Boolean(process.env.GARNER_API_KEY)
  return [
    hasIdleKey
      ? server('warning', 'GARNER_API_KEY is set with no server, so Garner is embedded.', 'Set GARNER_BASE_URL.')
      : server('skipped', 'Garner is embedded, and needs none.'),
    keyScopes('skipped', 'Only a server has keys.'),
    ...(hasFile
      ? await withSource(options, 'copy', checkTraffic).catch((error) => [
          models('fault', `${describeError(error)}.`),
          alertsCheck('skipped', 'This needs the stored calls.'),
        ])
      : skipTraffic('There are no stored calls to look at.')),
  ]
}
