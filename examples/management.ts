// Needs GARNER_BASE_URL, and an admin key in GARNER_API_KEY. Run it with: npx tsx examples/management.ts
import { Garner, GarnerError } from 'garner-llm'

const g = new Garner()
const dollars = (amount: number | null) => (amount === null ? 'unknown' : `$${amount.toFixed(4)}`)

try {
  const { calls, cost_usd, savings_usd } = await g.telemetry.getSummary(7)
  console.log(
    `Last 7 days: ${calls} calls, cost ${dollars(cost_usd)}, saved ${dollars(savings_usd)} against no caching`,
  )

  const { cost_breakdown } = await g.telemetry.getCostBreakdown(7)
  const models = new Map(cost_breakdown.map((row) => [`${row.provider} ${row.model}`, row]))
  for (const [name, { provider, model }] of models) {
    const { status } = await g.optimization.trigger(provider, model)
    const { data } = await g.manifest.get(provider, model)
    console.log(`${name}: optimizer ${status}, manifest ${data.manifest_version.slice(0, 12)}`)
  }

  const { findings } = await g.telemetry.getFindings()
  for (const { message, advice } of findings) console.log(`${message} ${advice}`)

  const { api_keys } = await g.account.listApiKeys()
  for (const { name, scopes, revoked_at } of api_keys) if (!revoked_at) console.log(`Key ${name}: ${scopes.join(', ')}`)
} catch (error) {
  if (!(error instanceof GarnerError)) throw error
  console.error(`${error.code}: ${error.message}`)
  process.exitCode = 1
} finally {
  await g.close()
}
