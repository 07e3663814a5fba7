import { asObject, asText, isPlainObject } from '../../core/util/json'
import { createLru } from '../../core/util/lru'
import type { Warn } from '../../core/util/warnings'
import { detect, type ProviderEntry, type Route, type RouteHints, UNKNOWN } from './detect'

/** Far more than an application has. It bounds memory where the ids come from user input. */
const MAX_DEPLOYMENTS = 1000

/** The model id in a request of any format. The AI SDK's `model` is an object that holds it. */
export function findModelId(params: unknown): string | undefined {
  const { model, modelId } = asObject(params)
  return asText(model) ?? asText(modelId ?? asObject(model).modelId)
}

export const isUnknown = (route: Route | undefined) => !route || route.provider === UNKNOWN

/** Finds each request's provider, model and format, from the options and from what earlier answers have shown. */
export class Router {
  /** The model that answers have named, by the id that was sent, such as an Azure deployment's. */
  private readonly namedModels = createLru<string, string>(MAX_DEPLOYMENTS)

  constructor(
    private readonly settings: Pick<RouteHints, 'models' | 'providerMap' | 'defaultProvider'>,
    private readonly warn: Warn,
  ) {}

  /** Undefined for a request that Garner leaves alone. `url` is known only through `fetch`. */
  detect(params: unknown, provider: ProviderEntry | undefined, url?: URL): Route | undefined {
    if (!isPlainObject(params)) return undefined
    const { models, providerMap, defaultProvider } = this.settings
    return detect(params, { models, providerMap, defaultProvider, provider, namedModels: this.namedModels, url })
  }

  /** Learns which model stands behind a deployment's name, from an answer or from an event of its stream. */
  noteAnswer(route: Route | undefined, answer: unknown): void {
    if (!route?.deployment) return
    const { model, response, message } = asObject(answer)
    const named = asText(model ?? asObject(response ?? message).model)?.slice(0, 200)
    if (named) this.namedModels.set(route.deployment, named)
  }

  warnIfUnknown(route: Route | undefined, params: unknown): void {
    if (!isUnknown(route)) return
    const model = findModelId(params)
    const named = model ? ` for the model ${model.slice(0, 100)}` : ''
    this.warn(
      'provider',
      `No known provider or request format${named}, so such calls go out untouched. See providerMap.`,
    )
  }
}
