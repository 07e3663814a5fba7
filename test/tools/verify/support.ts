import { onTestFinished, vi } from 'vitest'
import { planVerification } from '../../../src/tools/verify'
import { resolveTarget } from '../../../src/tools/verify/target'
import { garner } from '../../server/support'
import { startVendorSimulator } from '../../support/vendor'
import { startProxy } from '../../support/vendor/proxy'

export const KEY = 'made-up-7Qz4Xw9Kp2Vm8Rt5Jh3'
export const ENV = { ANTHROPIC_API_KEY: KEY, OPENAI_API_KEY: KEY }
export const [CLAUDE, GPT] = ['claude-sonnet-5-5', 'gpt-6.2-sol']

export const refuse = (message, status = 400) => Response.json({ error: { message } }, { status })

/** The local vendor behind a gateway. Each takes its own options from the one object. */
export async function startHost(options = {}) {
  const vendor = await startVendorSimulator(options)
  const proxy = await startProxy(vendor.url, options)
  for (const [name, value] of Object.entries(ENV)) vi.stubEnv(name, value)
  onTestFinished(async () => {
    vi.unstubAllEnvs()
    await Promise.all([proxy.close(), vendor.close()])
  })
  const baseUrl = `${proxy.url}/v1`
  return {
    baseUrl,
    calls: vendor.calls,
    arrivals: proxy.arrivals,
    command: (model, ...args) => garner('verify', '--model', model, '--base-url', baseUrl, ...args),
    /** Runs the checks with no real pauses. */
    async verify(model, api = undefined) {
      // A gateway that changes nothing would only double the test's time.
      const url = 'onRequest' in options || 'onAnswer' in options ? baseUrl : `${vendor.url}/v1`
      const { maxCostUsd, run } = planVerification(resolveTarget({ model, api, baseUrl: url }, ENV, Date.now()))
      const result = await run({ pause: async () => {} })
      const namesOf = (status) => result.checks.flatMap((check) => (check.status === status ? check.name : []))
      const cures = Object.fromEntries(
        result.checks.flatMap((check) => ('cure' in check ? [[check.name, check.cure]] : [])),
      )
      return { ...result, maxCostUsd, cures, passed: namesOf('passed'), skipped: namesOf('skipped') }
    },
  }
}
