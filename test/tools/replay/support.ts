import { writeFileSync } from 'node:fs'
import { handbook } from '../../../examples/support/handbook'
import { CallReader } from '../../../src/tools/replay/calls'
import { readLogs } from '../../../src/tools/replay/input'
import { Problems } from '../../../src/tools/replay/problems'
import { type LoggedRequest, readRow } from '../../../src/tools/replay/readers'
import { rebuildCall } from '../../../src/tools/replay/rebuild'
import { Spool } from '../../../src/tools/replay/spool'
import { freshFile, garner } from '../../server/support'

export const START_MS = Date.UTC(2026, 11, 7, 9)
export const CLAUDE = 'claude-sonnet-4-6'

export const ask = (question, extra = {}) => ({
  model: CLAUDE,
  max_tokens: 100,
  system: handbook,
  messages: [{ role: 'user', content: question }],
  ...extra,
})

/** `rowOf` gives a row's fields beside its timestamp. */
export const rows = (length, rowOf = (index) => ({ request: ask(`Question ${index}?`) }), gapMs = 20_000) =>
  Array.from({ length }, (_, index) => ({ timestamp: START_MS + index * gapMs, ...rowOf(index) }))

export const jsonLines = (log) => `${log.map((row) => JSON.stringify(row)).join('\n')}\n`

/** Takes rows, text or bytes. */
export function saved(log) {
  const file = freshFile()
  writeFileSync(file, Array.isArray(log) ? jsonLines(log) : log)
  return file
}

export async function replay(log, ...args) {
  const { code, json } = await garner('replay', saved(log), '--json', ...args)
  return { code, ...json }
}

/** Reads logs without billing them, which is much faster. */
export async function read(...paths) {
  const [problems, spool, progress] = [new Problems(), new Spool(), []]
  try {
    const reader = new CallReader(problems, undefined, undefined)
    await readLogs(paths, { spool, problems, reader, onProgress: (text) => progress.push(text) })
    const rows = [...spool.inOrder()]
    const messages = problems.warnings.map(({ message }) => message)
    return { rows, entries: rows.map(({ text }) => JSON.parse(text)), messages, progress, ...problems.setAside }
  } finally {
    spool.close()
  }
}

/** The call that replay makes of one row, which is far quicker to get than a whole replay. */
export function rebuild(row, model = undefined) {
  return rebuildCall(readRow(JSON.stringify(row)) as LoggedRequest, { model, line: 1, serial: 1 })
}
