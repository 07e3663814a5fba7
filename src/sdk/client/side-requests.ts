import { asObject, copyWith, isPlainObject, type Json } from '../../core/util/json'
import { isRewritten } from '../../learning/planner/rewrites'
import { findSentToken } from '../../vendors/formats/retry-tokens'
import { findCarriedThoughts } from '../../vendors/formats/thoughts'
import type { Route } from '../../vendors/routing/detect'
import type { Router } from '../../vendors/routing/router'
import type { CheckedOptions } from '../options/call-options'
import { differsFromCallers } from '../thinking/form-record'
import { type FetchRequest, SIDE_PATHS } from './fetch-request'
import type { InFlightRequest } from './in-flight'
import type { Preparer } from './prepare'

/**
 * A token count or a batch is not a call, but the vendor checks its thinking blocks too. So where Garner has rewritten
 * a conversation, these side requests get the same rewrites. They get no markers and leave no event.
 */
export class SideRequests {
  private readonly inForm = new WeakSet<Json>()

  constructor(
    private readonly router: Router,
    private readonly preparer: Preparer,
  ) {}

  /** For `g.call` params of no known format. A count of Claude's tokens has a call's params without `max_tokens`. */
  editParams(params: Json, options: CheckedOptions): Json {
    if (!isPlainObject(params) || !Array.isArray(params.messages)) return params
    const kept = this.applyForm(params, this.router.detect({ ...params, max_tokens: 1 }, options.provider), options)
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

  /** The arguments to send in place of a request to a side path. Undefined where nothing has to change. */
  editFetch(request: FetchRequest, options: CheckedOptions, outer: InFlightRequest | undefined) {
    // An enclosing `g.call` may have rewritten the conversation already, and that must not happen twice.
    if (!request.isEditable || (outer && (outer.isPlanned || this.inForm.has(outer.request)))) return undefined
    const edited = this.editBody(request.body, request.url, options)
    return edited === request.body ? undefined : request.withBody(request.stringify(edited))
  }

  private editBody(body: Json, url: URL, options: CheckedOptions): Json {
    const callUrl = new URL(url)
    callUrl.pathname = SIDE_PATHS.reduce((path, [pattern, call]) => path.replace(pattern, call), url.pathname)
    const keep = (params: Json) =>
      this.applyForm(params, this.router.detect(params, options.provider, callUrl), options)
    const batch = body.requests
    if (!Array.isArray(batch)) return keep(body)
    const requests = batch.map((entry) => {
      const params = asObject(asObject(entry).params)
      const kept = keep(params)
      return kept === params ? entry : copyWith(entry, { params: kept })
    })
    return requests.some((entry, at) => entry !== batch[at]) ? copyWith(body, { requests }) : body
  }

  private applyForm(params: Json, route: Route | undefined, options: CheckedOptions): Json {
    if (!route || !findCarriedThoughts(params, route.adapter)) return params
    const { request, thoughts, observed } = this.preparer.prepare(params, route, undefined, options, { isBare: true })
    return !observed && thoughts?.known && isRewritten(thoughts.known) ? request : params
  }
}
