import { LRUCache } from 'lru-cache'
import type { Json } from '../../core/util/json'
import { CHARS_PER_TOKEN, type Format } from '../simulator'
import { BLOCK_TOKENS, type TraceCall } from './readers'

const MAX_TOKENS = 4096
/** This bounds memory on a long trace. A block that has been forgotten is treated as new. */
const REMEMBERED_BLOCKS = 200_000

interface Turn {
  role: 'user' | 'assistant'
  texts: string[]
}

const buildMessages = (turns: Turn[], part: (text: string, role: string) => Json) =>
  turns.map(({ role, texts }) => ({ role, content: texts.map((text) => part(text, role)) }))

function buildRequest(format: Format, model: string, turns: Turn[]): Json {
  if (format === 'gemini') {
    const buildTurn = ({ role, texts }: Turn) => ({
      role: role === 'user' ? role : 'model',
      parts: texts.map((text) => ({ text })),
    })
    return { model, contents: turns.map(buildTurn) }
  }
  if (format === 'openai-responses') {
    const input = buildMessages(turns, (text, role) => ({ type: role === 'user' ? 'input_text' : 'output_text', text }))
    return { model, store: false, input }
  }
  if (format === 'bedrock-converse') return { modelId: model, messages: buildMessages(turns, (text) => ({ text })) }
  return { model, max_tokens: MAX_TOKENS, messages: buildMessages(turns, (text) => ({ type: 'text', text })) }
}

/** Makes up requests that share the prefixes that a trace says they do. Give it calls in order of time. */
export class TraceRenderer {
  /** For each block, whether it ended the first prompt that had it. A later prompt that extends it is the next turn. */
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
    return buildRequest(this.format, this.model, turns)
  }
}
