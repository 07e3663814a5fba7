import { attempt } from '../../core/util/guard'
import type { Place } from './problems'
import { MAX_ROW_CHARS } from './text'

const LISTS = ['interactions', 'http_interactions']

/** Whether a file that opens with `head` is a VCR cassette in YAML. */
export const isCassette = (head: string) => /^\ufeff?(http_)?interactions:/m.test(head)

/** Bytes take the form that they have in a JSON cassette. Python tags them `!!binary`, and Ruby `!binary`. */
const BINARY_TAGS = ['tag:yaml.org,2002:binary', '!binary'].map((tag) => ({
  tag,
  resolve: (base64: string) => ({ base64_string: base64 }),
}))

/** Gives each interaction as JSON. The file is parsed whole, because an alias may point at any earlier value. */
export async function* splitCassette(
  chunks: AsyncIterable<string>,
): AsyncGenerator<Place & { text: string | undefined; fault?: string }> {
  let source = ''
  for await (const chunk of chunks) {
    source += chunk
    if (source.length > MAX_ROW_CHARS) {
      const fault = `it is a VCR cassette of over ${MAX_ROW_CHARS / 1e6} million characters. Split it`
      yield { text: undefined, line: 1, item: null, fault }
      return
    }
  }
  const { isNode, isSeq, LineCounter, parseAllDocuments } = await import('yaml')
  const lineCounter = new LineCounter()
  const options = {
    lineCounter,
    customTags: BINARY_TAGS,
    uniqueKeys: false,
    prettyErrors: false,
    logLevel: 'error',
  } as const
  for (const document of parseAllDocuments(source, options)) {
    const faultAt = document.errors[0]?.pos[0] ?? Infinity
    for (const item of LISTS.map((name) => document.get(name))
      .find(isSeq)
      ?.items.filter(isNode) ?? []) {
      const [start = 0, , end = 0] = item.range ?? []
      if (end >= faultAt) break
      // This fails on aliases that form a circle or grow without bound.
      const text = attempt(() => JSON.stringify(item.toJS(document))) ?? ''
      yield { text, line: lineCounter.linePos(start).line, item: null }
    }
    if (faultAt === Infinity) continue
    // The parser's own message is not used, because it may quote the log.
    const { line } = lineCounter.linePos(faultAt)
    const fault = 'the VCR cassette is cut short here, or is not valid YAML. What follows is left out'
    yield { text: undefined, line, item: null, fault }
  }
}
