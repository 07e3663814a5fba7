import { asObject, copyWith, isPlainObject, type Json } from '../../core/util/json'
import { isRewritten } from '../../learning/planner/rewrites'
import { findSentToken } from '../../vendors/formats/retry-tokens'
import { findCarriedThoughts } from '../../vendors/formats/thoughts'
import type { Route } from '../../vendors/routing/detect'
import type { Router } from '../../vendors/routing/router'
import type { CheckedOptions } from '../options/call-options'
import { differsFromCallers } from '../thinking/form-record'
import type { Preparer } from './prepare'

/** Endpoints that check a conversation's thoughts as a call does, each with the path of that call. */
const SIDE_PATHS: [RegExp, string][] = [
  [/\/messages\/(count_tokens|batches)$/, '/messages'],
  [/\/anthropic\/models\/count-tokens:rawPredict$/, '/messages'],
  [/\/responses\/(input_tokens|compact)$/, '/responses'],
]

export const isSidePath = (path: string) => SIDE_PATHS.some(([pattern]) => pattern.test(path))

/**
 * Gives a rewritten conversation its form in the requests that carry it and are no calls, such as a count of its tokens
 * or a batch. They get no markers and leave no event.
 */
export class SideRequests {
  private readonly inForm = new WeakSet<Json>()

  constructor(
    private readonly router: Router,
    private readonly preparer: Preparer,
  ) {}

  /** For params that are no call's. A count of Claude's tokens has a call's params without `max_tokens`. */
  keepFormInParams(params: Json, options: CheckedOptions): Json {
    if (!isPlainObject(params) || !Array.isArray(params.messages)) return params
    const kept = this.keepForm(params, this.router.detect({ ...params, max_tokens: 1 }, options.provider), options)
    if (kept !== params) this.inForm.add(kept)
    return kept
  }

  /** Whether a call, or a count of its tokens, goes on from a request that Garner edited, and must repeat those edits. */
  needsForm(params: Json, { provider }: CheckedOptions, url?: URL): boolean {
    const route =
      this.router.detect(params, provider, url) ?? this.router.detect({ ...params, max_tokens: 1 }, provider)
    if (!route) return false
    const request = route.adapter.envelope?.open(params) ?? params
    const token = findSentToken(request)
    const form = this.preparer.thinking.forms.find(
      token ? [token] : (findCarriedThoughts(request, route.adapter) ?? []),
    )
    return form !== undefined && differsFromCallers(form)
  }

  /** Whether these params have been given their form, which must not happen twice. */
  isInForm(params: Json): boolean {
    return this.inForm.has(params)
  }

  /** For the body of a request to a side path. It gives the same object where nothing has to change. */
  keepFormInBody(body: Json, url: URL, options: CheckedOptions): Json {
    const callUrl = new URL(url)
    callUrl.pathname = SIDE_PATHS.reduce((path, [pattern, call]) => path.replace(pattern, call), url.pathname)
    const keep = (params: Json) => this.keepForm(params, this.router.detect(params, options.provider, callUrl), options)
    const batch = body.requests
    if (!Array.isArray(batch)) return keep(body)
    const requests = batch.map((entry) => {
      const params = asObject(asObject(entry).params)
      const kept = keep(params)
      return kept === params ? entry : copyWith(entry, { params: kept })
    })
    return requests.some((entry, at) => entry !== batch[at]) ? copyWith(body, { requests }) : body
  }

  private keepForm(params: Json, route: Route | undefined, options: CheckedOptions): Json {
    if (!route || !findCarriedThoughts(params, route.adapter)) return params
    const { request, thoughts, observed } = this.preparer.prepare(params, route, undefined, options, { isBare: true })
    return !observed && thoughts?.known && isRewritten(thoughts.known) ? request : params
  }
}
