import { noteSent } from '../../../src/learning/planner/outcome'
import { Preparer } from '../../../src/sdk/client/prepare'
import { resolveSettings } from '../../../src/sdk/options/garner-options'
import { detect } from '../../../src/vendors/routing/detect'
import { deepFreeze } from '../../sdk/client/support'

export function routeOf(request, { url = undefined, ...hints } = {}) {
  const none = { models: {}, providerMap: {}, defaultProvider: undefined, provider: undefined, namedModels: new Map() }
  return detect(request, { ...none, ...hints, url: url && new URL(url) })
}

/** Plans calls as one process does, and gives each request as it would be sent. */
export function planner(options = {}, hints = {}) {
  const preparer = new Preparer(resolveSettings({ now: () => 0, ...options }, {}))
  return (request) => {
    const prepared = preparer.prepare(request, routeOf(request, hints), undefined, {})
    noteSent(prepared.plan, preparer.memory).answered(0)
    return JSON.parse(JSON.stringify(prepared.request))
  }
}

export const planned = (request, hints = {}) => planner({}, hints)(deepFreeze(request))
