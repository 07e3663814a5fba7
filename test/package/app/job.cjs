// What a user's application does: wrap calls, learn, flush and read the summary. It prints what it saw as JSON.

const CALLS = 30
const MODEL = 'claude-sonnet-4-6'
const system = 'Write the report.'.padEnd(20_000, '.')

module.exports = async function job({ Garner }) {
  const { vendorUrl, startMs, pauseMs, options } = JSON.parse(process.argv[2])
  let now = startMs
  const g = new Garner({ now: () => now, ...options })
  const send = async (params) =>
    (await fetch(`${vendorUrl}/v1/messages`, { method: 'POST', body: JSON.stringify(params) })).json()
  const ask = (text, callOptions) =>
    g.call({ model: MODEL, max_tokens: 9, system, messages: [{ role: 'user', content: text }] }, send, callOptions)

  for (let run = 0; run < CALLS; run++, now += pauseMs) {
    await ask(`Run ${run}`.padEnd(2000, '.'))
    await g.flush()
    // A server learns in its own time.
    if (options.baseUrl && run === CALLS - 5) await g.optimization.trigger('anthropic', MODEL)
  }
  const first = await ask('Once more', { memoize: true })
  const again = await ask('Once more', { memoize: true })
  const unsent = await g.flush()
  const summary = await g.telemetry.getSummary().catch(({ code }) => ({ error: code }))
  await g.close()
  console.log(JSON.stringify({ memoized: [first.memoized, again.memoized], unsent, summary }))
}
