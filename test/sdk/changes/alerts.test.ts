import { expect, onTestFinished, test, vi } from 'vitest'
import { findSources } from '../../../src/sdk/changes/search'
import { startProxy } from '../../../src/tools/proxy'
import { RULES, watched } from '../../learning/alerts/support'
import { CLAUDE, clock, question } from '../../learning/findings/support'
import { ask, replay, rows } from '../../tools/replay/support'
import { workIn } from './support'

vi.mock('../../../src/sdk/changes/search', { spy: true })

const stamped = (call) => `${clock(call)}\n\n${RULES}`

test("a scrape of the proxy's metrics does not search the project", async () => {
  workIn({})
  const { g, run, alerts } = watched(CLAUDE, undefined, { showChanges: true })
  await run(25)
  await run(20, stamped)
  await vi.waitFor(() => expect(alerts).toHaveLength(1), { timeout: 30_000 })
  const proxy = await startProxy({ garner: g })
  onTestFinished(() => proxy.close(0))
  vi.mocked(findSources).mockClear()
  expect(await (await fetch(`${proxy.url}/metrics`)).text()).toContain('\ngarner_proxy_alerts_standing 1\n')
  expect(findSources).not.toHaveBeenCalled()
})

test('a replay searches the project once, for its findings and not for its alerts', async () => {
  workIn({})
  vi.mocked(findSources).mockClear()
  await replay(
    rows(70, (call) => ({ request: ask(`Question ${call}?`, { system: call < 30 ? RULES : stamped(call) }) })),
  )
  expect(findSources).toHaveBeenCalledOnce()
})

test('the line in the log names the tool, and shows a change of white space', async () => {
  workIn({})
  const lines = []
  const withTool = (description, call) => ({
    tools: [['find_parcel', description]],
    system: RULES,
    messages: [question(call)],
  })
  const logger = { warn: (line) => lines.push(line) }
  const { g, run } = watched(CLAUDE, withTool, { onAlert: undefined, showChanges: true, logger })
  const through = g.with({ tags: { feature: 'desk' } })
  await run(25, () => 'Finds a parcel.', { through })
  await run(20, (call) => `Finds${' '.repeat(call - 23)}a parcel.`, { through })
  await vi.waitFor(() => expect(lines).toHaveLength(1), { timeout: 30_000 })
  expect(lines[0]).toMatch(/The tool is "find_parcel"\..* is now ".*Finds {2,}a parcel/)
})
