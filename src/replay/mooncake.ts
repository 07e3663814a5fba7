import { LRUCache } from 'lru-cache'
import type { Format } from '../simulator'
import { asCount, type Json } from '../util/json'
import { Skip } from './problems'

const BLOCK_TOKENS = 512
const CHARS_PER_TOKEN = 4
const MAX_TOKENS = 4096
const MAX_BLOCKS = 20_000
const REMEMBERED_BLOCKS = 200_000

/** One call of a Mooncake trace. Equal ids stand for equal prefixes. */
interface TraceCall {
  inputTokens: number
  outputTokens: number
  blockIds: number[]
}

export const isTraceRow = (row: Json) => row.request === undefined && ('hash_ids' in row || 'input_length' in row)

export function traceCallOf({ input_length, output_length, hash_ids }: Json): TraceCall {
  const [inputTokens, outputTokens] = [asCount(input_length), asCount(output_length)]
  if (!inputTokens) throw new Skip('its input_length is not a number above 0')
  if (outputTokens === undefined) throw new Skip('its output_length is not a number of 0 or more')
  if (!Array.isArray(hash_ids) || hash_ids.length === 0 || !hash_ids.every(Number.isInteger)) {
    throw new Skip('its hash_ids is not a list of whole numbers')
  }
  if (Math.abs(hash_ids.length - inputTokens / BLOCK_TOKENS) > 1 || hash_ids.length > MAX_BLOCKS) {
    throw new Skip(`its hash_ids should have one id for each ${BLOCK_TOKENS} tokens, and ${MAX_BLOCKS} at most`)
  }
  return { inputTokens, outputTokens, blockIds: hash_ids }
}

interface Turn {
  role: 'user' | 'assistant'
  texts: string[]
}

const messagesOf = (turns: Turn[], part: (text: string, role: string) => Json) =>
  turns.map(({ role, texts }) => ({ role, content: texts.map((text) => part(text, role)) }))

function requestOf(format: Format, model: string, turns: Turn[]): Json {
  if (format === 'gemini') {
    const turnOf = ({ role, texts }: Turn) => ({
      role: role === 'user' ? role : 'model',
      parts: texts.map((text) => ({ text })),
    })
    return { model, contents: turns.map(turnOf) }
  }
  if (format === 'openai-responses') {
    const input = messagesOf(turns, (text, role) => ({ type: role === 'user' ? 'input_text' : 'output_text', text }))
    return { model, store: false, input }
  }
  if (format === 'bedrock-converse') return { modelId: model, messages: messagesOf(turns, (text) => ({ text })) }
  return { model, max_tokens: MAX_TOKENS, messages: messagesOf(turns, (text) => ({ type: 'text', text })) }
}

/** Makes up requests that share the prefixes that a trace says they do. Give it calls in order of time. */
export class TraceRenderer {
  /** Whether the prompt that first had a block ended with it. Later prompts that go on from there are its next turns. */
  private readonly endsTurn = new LRUCache<number, boolean>({ max: REMEMBERED_BLOCKS })

  constructor(
    private readonly format: Format,
    private readonly model: string,
  ) {}

  /**
   * A last block that is not full has another id in the next turn, so a marker on it would never be read. It is left
   * out of the request, to be billed as plain input under every rule.
   */
  render({ inputTokens, blockIds }: TraceCall): Json {
    const ids = blockIds.slice(0, Math.max(1, Math.floor(inputTokens / BLOCK_TOKENS)))
    const chars = Math.min(inputTokens, BLOCK_TOKENS) * CHARS_PER_TOKEN
    let texts: string[] = []
    const turns: Turn[] = [{ role: 'user', texts }]
    for (const [index, id] of ids.entries()) {
      const isLast = index === ids.length - 1
      const endsTurn = this.endsTurn.get(id) ?? isLast
      this.endsTurn.set(id, endsTurn)
      texts.push(''.padEnd(chars, `block${id} `))
      if (!endsTurn || isLast) continue
      texts = []
      turns.push({ role: 'assistant', texts: ['OK.'] }, { role: 'user', texts })
    }
    return requestOf(this.format, this.model, turns)
  }
}
