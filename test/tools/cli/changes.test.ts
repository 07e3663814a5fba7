import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { workIn } from '../../sdk/changes/support'
import { garner } from '../../server/support'
import { ask, jsonLines, rows } from '../replay/support'
import { words } from '../simulator/support'
import { CONTROL, isolate } from './support'

isolate()

const DESK = 'system = f"""You are the desk of a bicycle shop.\nThe current time is {now}.«\n\n{POLICY}"""'
const desk = (line) => ask('Hi', { system: `You are the desk of a bicycle shop.\n${line}\n\n${words(3000)}` })
const timed = (at, more = '') => desk(`The current time is 09:14:${10 + at}${more}.`)

describe('replay', () => {
  const log = (more = '') => jsonLines(rows(30, (at) => ({ request: timed(at, more) })))

  test('prints the line before and after, under its source', async () => {
    const { root } = workIn({ 'app/desk.py': DESK, 'calls.jsonl': log() })
    const { stdout } = await garner('replay', join(root, 'calls.jsonl'))
    expect(stdout).toMatch(
      /^CHANGING_PREFIX {2}\S.* {3}app\/desk\.py:2\n {2}was {2}The current time is 09:14:38\.\n {2}now {2}The current time is 09:14:39\.\n {2}\S/m,
    )
    const { json } = await garner('replay', join(root, 'calls.jsonl'), '--json')
    expect(json.diagnostics.find(({ code }) => code === 'CHANGING_PREFIX')).toMatchObject({
      was: 'The current time is 09:14:38.',
      now: 'The current time is 09:14:39.',
      source: { file: 'app/desk.py', line: 2 },
    })
  })

  test('never names the log, though an agent read the source into it', async () => {
    const quoting = rows(30, (at) => ({ request: timed(at), note: DESK.replace('«', '') }))
    const { root } = workIn({
      'calls.txt': jsonLines([...quoting.slice(0, 1), ...rows(30, (at) => ({ request: timed(at) })).slice(1)]),
    })
    const { json } = await garner('replay', join(root, 'calls.txt'), '--json')
    expect(json.diagnostics.find(({ code }) => code === 'CHANGING_PREFIX').source).toBeNull()
  })

  test("escapes control characters in the line and in the file's name", async () => {
    const { root } = workIn({ 'desk\u001b[2J.py': DESK, 'calls.jsonl': log('\u001b]0;x\u0007\u009b\u202e') })
    const { stdout } = await garner('replay', join(root, 'calls.jsonl'))
    expect(stdout).toContain('desk\\u001b[2J.py:2')
    expect(stdout).toContain('09:14:39\\u001b]0;x\\u0007\\u009b\\u202e.')
    expect(stdout).not.toMatch(CONTROL)
  })
})

describe('explain', () => {
  async function explain(files, first, second, ...flags) {
    const { root } = workIn(files)
    const paths = [first, second].map((request, at) => {
      writeFileSync(join(root, `${at}.json`), JSON.stringify(request))
      return join(root, `${at}.json`)
    })
    return garner('explain', ...paths, ...flags)
  }

  test('names the source of a value', async () => {
    const { stdout } = await explain({ 'desk.py': DESK }, timed(0), timed(1))
    expect(stdout).toMatch(/PART AT: .* {3}desk\.py:2\n.*\n {2}was {2}.*:10\.\n {2}now {2}.*:11\.\n/)
  })

  test('names a line that was reworded', async () => {
    const files = {
      'desk.md': 'You are the desk of a bicycle shop.\nAlways answer in French, and in two sentences at most.',
    }
    const [first, second] = ['German', 'French'].map((name) =>
      desk(`Always answer in ${name}, and in two sentences at most.`),
    )
    const { json } = await explain(files, first, second, '--json')
    expect(json.data.parting).toMatchObject({
      now: expect.stringContaining('French'),
      source: { file: 'desk.md', line: 2 },
    })
    expect(json.data.parting).not.toHaveProperty('line')
  })

  test('names the tool', async () => {
    const withTool = (day) =>
      ask('Hi', { tools: [{ name: 'stock', description: `The stock as counted on ${day}.`, input_schema: {} }] })
    const files = { 'tools.go': 'package desk\nvar description = fmt.Sprintf("The stock as counted on %s.", day)' }
    const { stdout } = await explain(files, withTool('Monday'), withTool('Friday'))
    expect(stdout).toMatch(/tools\.go:2\n.*\n {2}tool stock\n {2}was {2}.*Monday.*\n {2}now {2}.*Friday/)
  })
})
