import type { Place } from './problems'

export const MAX_ROW_CHARS = 64_000_000

/** One row's JSON, not yet parsed. `text` is undefined where it is too long to hold. */
export interface Row extends Place {
  text: string | undefined
}

interface Splitter {
  take(chunk: string): Iterable<Row>
  end(): Iterable<Row>
}

const appendText = (text: string | undefined, more: string) =>
  text === undefined || text.length + more.length > MAX_ROW_CHARS ? undefined : text + more

/** JSON Lines. A broken line can't harm the next. */
class Lines implements Splitter {
  private line = 0
  private text: string | undefined = '';

  *take(chunk: string) {
    for (const [index, piece] of chunk.split('\n').entries()) {
      if (index > 0) yield* this.end()
      this.text = appendText(this.text, piece)
    }
  }

  *end() {
    // `trim` also drops the byte-order mark that joining two files leaves behind.
    const row = { line: ++this.line, item: null, text: this.text?.trim() }
    this.text = ''
    if (row.text !== '') yield row
  }
}

const BETWEEN_ROWS = /[^ \t,[\]\ufeff]/g
const IN_ROW = /["{}[\]\n]/g
const IN_STRING = /["\\\n]/g
const IN_STRAY = /["{,\n]/g

/** The items of an array, or indented objects one after another. It finds only their ends, so a bad one spoils no other. */
class Values implements Splitter {
  private line = 1
  private item = 0
  private row: Row | undefined
  /** 0 in a row that is no object. */
  private depth = 0
  private inString = false
  private escaped = false
  /** Whether the latest row began and ended on one line, as the next then should. */
  private oneLineEach = false;

  *take(chunk: string) {
    let start = 0
    let at = this.escaped ? 1 : 0
    for (;;) {
      const pattern = !this.row ? BETWEEN_ROWS : this.inString ? IN_STRING : this.depth > 0 ? IN_ROW : IN_STRAY
      pattern.lastIndex = at
      if (!pattern.test(chunk)) break
      at = pattern.lastIndex
      const char = chunk[at - 1] as string
      if (char === '\n') this.line++
      if (!this.row) {
        if (char !== '\n') this.begin(char)
        start = at - 1
      } else if (char === '\\') {
        if (chunk[at] !== '\n') at++
      } else if (this.isLast(char, this.row)) {
        // A brace that ends a stray value begins the next row.
        if (char === '{') at--
        this.row.text = appendText(this.row.text, chunk.slice(start, at))
        yield* this.end()
      }
    }
    this.escaped = at > chunk.length
    if (this.row) this.row.text = appendText(this.row.text, chunk.slice(start))
  }

  *end() {
    const { row } = this
    this.row = undefined
    if (row) yield row
  }

  private begin(char: string): void {
    this.row = { line: this.line, item: ++this.item, text: '' }
    this.depth = char === '{' ? 1 : 0
    this.inString = char === '"'
  }

  private isLast(char: string, row: Row): boolean {
    if (char === '"') {
      this.inString = !this.inString
      return false
    }
    if (char === '\n') {
      const isCutOff = this.oneLineEach || (this.inString && this.line === row.line + 1)
      this.inString = false
      return isCutOff || this.depth === 0
    }
    if (this.depth === 0) return true
    this.depth += char === '{' || char === '[' ? 1 : -1
    if (this.depth === 0) this.oneLineEach = this.line === row.line
    return this.depth === 0
  }
}

/** Makes every line end a line feed, and gives no empty piece. */
async function* withLineFeeds(chunks: AsyncIterable<string>) {
  let afterReturn = false
  for await (const chunk of chunks) {
    const text: string = afterReturn && chunk.startsWith('\n') ? chunk.slice(1) : chunk
    if (chunk) afterReturn = chunk.endsWith('\r')
    if (text) yield text.replace(/\r\n?/g, '\n')
  }
}

const UNDECIDED = /^\s*(\[\s*|\{[ \t]*)?$/
const SPANS_LINES = /^\s*(\[\s*[{\]]|\{[ \t]*\n)/

/** Splits a log into rows, and holds one at a time. */
export async function* splitRows(chunks: AsyncIterable<string>): AsyncGenerator<Row> {
  let splitter: Splitter | undefined
  let text = ''
  for await (const chunk of withLineFeeds(chunks)) {
    text += chunk
    if (!splitter && UNDECIDED.test(text)) continue
    splitter ??= SPANS_LINES.test(text) ? new Values() : new Lines()
    yield* splitter.take(text)
    text = ''
  }
  if (splitter) yield* splitter.end()
}
