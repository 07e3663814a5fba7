import { detect, type Route } from '../providers/detect'
import { isPlain, objectOf, textOf } from '../providers/json'
import type { Context } from './context'
import type { CallOptions } from './options'

/** Undefined for a request that Garner leaves alone. */
export function routeOf(context: Context, params: unknown, options: CallOptions, url?: URL): Route | undefined {
  if (!isPlain(params)) return undefined
  const { models, providerMap, defaultProvider } = context.settings
  const { namedModels } = context
  return detect(params, { models, providerMap, defaultProvider, provider: options.provider, namedModels, url })
}

export const modelSentIn = (params: unknown) => textOf(objectOf(params).model ?? objectOf(params).modelId)

export function warnOfUnknown({ warn }: Context, params: unknown): void {
  const model = modelSentIn(params)
  const named = model ? ` for the model ${model.slice(0, 100)}` : ''
  warn('provider', `No known provider or request format${named}, so such calls go out untouched. See providerMap.`)
}
