import { detect, type Route } from '../providers/detect'
import { isPlain, objectOf, textOf } from '../providers/json'
import type { CallOptions } from './call-options'
import type { Context } from './context'

/** Undefined for a request that Garner leaves alone. */
export function routeOf(context: Context, params: unknown, options: CallOptions, url?: URL): Route | undefined {
  if (!isPlain(params)) return undefined
  const { models, providerMap, defaultProvider } = context.settings
  const { namedModels } = context
  return detect(params, { models, providerMap, defaultProvider, provider: options.provider, namedModels, url })
}

/** The model id in a request of any format. The AI SDK's `model` is an object that holds it. */
export function findModelId(params: unknown): string | undefined {
  const { model, modelId } = objectOf(params)
  return textOf(model) ?? textOf(modelId ?? objectOf(model).modelId)
}

export const isUnknown = (route: Route | undefined) => !route || route.provider === 'unknown'

export function warnOfUnknown({ warn }: Context, params: unknown): void {
  const model = findModelId(params)
  const named = model ? ` for the model ${model.slice(0, 100)}` : ''
  warn('provider', `No known provider or request format${named}, so such calls go out untouched. See providerMap.`)
}
