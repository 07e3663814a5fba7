// Made-up transcripts. The field names are the agents' own.
import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { freshFile, garner } from '../../server/support'
import { CLAUDE, jsonLines, START_MS } from '../replay/support'

export const at = (seconds) => new Date(START_MS + seconds * 1000).toISOString()

/** The rows of one turn in Claude Code: a question, and an answer that takes two seconds. */
export function claudeTurn(
  id,
  seconds,
  { read = 0, written = 0, long = 0, output = 100, model = CLAUDE },
  fields = {},
) {
  const usage = {
    input_tokens: 0,
    cache_read_input_tokens: read,
    cache_creation_input_tokens: written,
    cache_creation: { ephemeral_5m_input_tokens: written - long, ephemeral_1h_input_tokens: long },
    output_tokens: output,
  }
  const row = { sessionId: 'session', parentUuid: 'unseen', ...fields }
  return [
    { ...row, type: 'user', uuid: `ask-${id}`, timestamp: at(seconds), message: { role: 'user', content: 'Go on' } },
    {
      ...row,
      type: 'assistant',
      uuid: `answer-${id}`,
      parentUuid: `ask-${id}`,
      timestamp: at(seconds + 2),
      message: { id, model, role: 'assistant', content: [], stop_reason: 'end_turn', usage },
    },
  ]
}

export const codexOpening = (meta) => [
  { timestamp: at(0), type: 'session_meta', payload: { model_provider: 'openai', ...meta } },
  { timestamp: at(0), type: 'turn_context', payload: { model: 'gpt-5' } },
]

export function codexCount(seconds, total, last = undefined) {
  const toUsage = ([input_tokens, cached_input_tokens, output_tokens]) => ({
    input_tokens,
    cached_input_tokens,
    output_tokens,
    reasoning_output_tokens: 10,
  })
  const info = total && { total_token_usage: toUsage(total), last_token_usage: last && toUsage(last) }
  return { timestamp: at(seconds), type: 'event_msg', payload: { type: 'token_count', info } }
}

export const piAnswer = (seconds, usage, fields = {}) => ({
  type: 'message',
  timestamp: at(seconds + 5),
  message: { role: 'assistant', provider: 'anthropic', model: CLAUDE, usage, timestamp: START_MS + seconds * 1000 },
  ...fields,
})

/** Audits a folder, given as each file's rows or text by its path. */
export async function auditFolder(files, ...args) {
  const folder = freshFile()
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), typeof content === 'string' ? content : jsonLines(content))
  }
  const { code, json } = await garner('replay', folder, '--json', ...args)
  return { code, ...json }
}

export const listLosses = ({ diagnostics }) =>
  Object.fromEntries(diagnostics.filter((each) => 'observed_usd' in each).map((each) => [each.code, each.observed_usd]))
