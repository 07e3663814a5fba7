import { isCassette, splitCassette } from './cassette'
import type { Place } from './problems'
import { READERS } from './readers'
import { MAX_ROW_CHARS, readHead } from './text'

/** One row's JSON, not yet parsed. `text` is undefined where it is too long to hold, or has a `fault`. */
export interface Row extends Place {
  text: string | undefined
  /** Why the file can't be read from here on. */
  fault?: string
  /** Set on what is left of a document once the rows in its lists have been taken out. */
  isWrapper?: boolean
  /** Set on an item of such a list. */
  isListed?: boolean
}

/** The paths at which OTLP and CloudWatch list their rows, or further wrappers. No row has such a field. */
const LISTS = /^((trace\.|result\.)?resourceSpans|scopeSpans|instrumentationLibrarySpans|logEvents)$/
/** By the enclosing list, `''` for none: the paths that hold rows only there, since a row may have such a field too. */
const LISTS_WITHIN: Record<string, string[]> = {
  '': ['events', ...READERS.flatMap(({ rowLists = [] }) => rowLists)],
  scopeSpans: ['spans'],
  instrumentationLibrarySpans: ['spans'],
  data: ['observations'],
}
/** After one of these fields, an object is known to be a row. */
const ROW_FIELDS = /^(request|spanId|attributes)$/
const MAX_PATH_DEPTH = 2
const MAX_KEY_CHARS = 40

const BETWEEN_ROWS = /[^ \t,[\ufeff]/g
const IN_ROW = /["{}[\]\n]/g
const IN_STRING = /["\\\n]/g
const IN_STRAY = /["{,\]\n]/g
const IN_STRAY_LINE = /\n/g

const appendText = (text: string | undefined, more: string) =>
  text === undefined || text.length + more.length > MAX_ROW_CHARS ? undefined : text + more

/** A JSON value that has been opened and not yet closed. */
interface Open {
  line: number
  text: string | undefined
  /** The depth of brackets. It is 0 in a stray value that is not an object. */
  depth: number
  /** The keys that lead to the present depth. */
  path: string[]
  /** The path of the list of rows that the scan is in. */
  list?: string
  /** Undefined until a field shows which it is. */
  isWrapper?: boolean
}

/**
 * Finds only where rows begin and end, so that a bad one spoils no other, and a document of any size is never held.
 * Rows are lines, the items of an array, objects one after another, or the items of a wrapper's list.
 */
class Splitter {
  private line = 1
  private item = 0
  private row: Open | undefined
  private readonly wrappers: Open[] = []
  private inString = false
  private escaped = false
  /** The start of the latest string. When a bracket follows, this is the bracket's key. */
  private key = ''
  /** Whether the latest row began and ended on one line, as the next then should. */
  private oneLineEach = false
  private chunk = ''
  /** Where the part of the chunk begins that has not been added to the row. */
  private start = 0

  constructor(private readonly isJsonLines: boolean) {}

  *take(chunk: string): Generator<Row> {
    this.chunk = chunk
    this.start = 0
    let at = this.escaped && chunk[0] !== '\n' ? 1 : 0
    for (;;) {
      const pattern = this.choosePattern()
      pattern.lastIndex = at
      const isFound = pattern.test(chunk)
      if (this.inString && this.key.length < MAX_KEY_CHARS) {
        this.key += chunk.slice(at, Math.min(at + MAX_KEY_CHARS, isFound ? pattern.lastIndex - 1 : chunk.length))
      }
      if (!isFound) break
      at = pattern.lastIndex
      const char = chunk[at - 1] as string
      const { row } = this
      if (char === '\n') {
        yield* this.endLine(at)
      } else if (!row) {
        this.stepBetweenRows(char, at)
      } else if (char === '\\') {
        if (chunk[at] !== '\n') at++
      } else if (char === '"') {
        this.inString = !this.inString
        if (this.inString) this.key = ''
        else if (row.depth === 1 && ROW_FIELDS.test(this.key)) row.isWrapper ??= false
      } else if (row.depth === 0) {
        // What ends a stray value may begin the next row, or end the list.
        yield this.finish(row, --at)
      } else if (this.stepInRow(row, char, at)) {
        const whole = this.finish(row, at)
        this.oneLineEach = this.line === row.line && whole.text !== '{}'
        yield whole
      }
    }
    this.escaped = at > chunk.length
    if (this.row) this.keep(this.row, chunk.length)
  }

  /** Gives what was cut off as one broken row. */
  *end(at = this.start): Generator<Row> {
    if (!this.row) this.start = at
    const row = this.row ?? this.wrappers.pop()
    if (row) yield this.finish({ ...row, isWrapper: false }, at)
    this.wrappers.length = 0
  }

  private choosePattern(): RegExp {
    if (!this.row) return BETWEEN_ROWS
    if (this.inString) return IN_STRING
    if (this.row.depth > 0) return IN_ROW
    return this.isOnOwnLine ? IN_STRAY_LINE : IN_STRAY
  }

  private get isOnOwnLine(): boolean {
    return this.isJsonLines && this.wrappers.length === 0
  }

  private *endLine(at: number): Generator<Row> {
    const { row, inString } = this
    this.inString = false
    if (row?.depth === 0) yield this.finish(row, at)
    else if (row && (inString || !row.list)) {
      if (this.isJsonLines) yield* this.end(at)
      else if (!row.isWrapper && (this.oneLineEach || (inString && this.line === row.line))) yield this.finish(row, at)
    }
    this.line++
    if (this.isOnOwnLine) this.item = 0
  }

  private stepBetweenRows(char: string, at: number): void {
    this.start = at - 1
    if (char !== ']') {
      this.row = { line: this.line, text: '', depth: char === '{' ? 1 : 0, path: [] }
      this.inString = char === '"' && !this.isOnOwnLine
      return
    }
    this.row = this.wrappers.pop()
    if (this.row) this.stepInRow(this.row, char, at)
  }

  /** Takes a bracket, and tells whether it ends the row. */
  private stepInRow(row: Open, char: string, at: number): boolean {
    if (char === '{' && row.list) {
      this.keep(row, at - 1)
      this.wrappers.push(row)
      this.oneLineEach = false
      this.stepBetweenRows(char, at)
      return false
    }
    row.list = undefined
    if (char === '}' || char === ']') return --row.depth === 0
    if (row.depth <= MAX_PATH_DEPTH) {
      row.path = [...row.path.slice(0, row.depth - 1), this.key]
      const path = row.path.join('.')
      if (
        char === '[' &&
        row.isWrapper !== false &&
        (LISTS.test(path) || LISTS_WITHIN[this.wrappers.at(-1)?.list ?? '']?.includes(path))
      ) {
        row.list = path
        row.isWrapper = true
      }
    }
    row.depth++
    return false
  }

  private keep(row: Open, end: number): void {
    row.text = appendText(row.text, this.chunk.slice(this.start, end))
    this.start = end
  }

  private finish(row: Open, end: number): Row {
    this.keep(row, end)
    this.row = undefined
    const { line, text, isWrapper } = row
    if (isWrapper) return { line, item: null, text, isWrapper }
    const item = ++this.item === 1 && this.isOnOwnLine ? null : this.item
    return { line, item, text: text?.trim(), isListed: this.wrappers.length > 0 }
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

/** This much of a file shows its layout. */
const HEAD_CHARS = 1000
/** An array, or an object whose first line only opens it. Lines of comment may stand above either. */
const SPANS_LINES = /^([^[{\n]*\n)*[ \t]*(\[\s*[{\]]|\{([ \t]*"\w+"[ \t]*:[ \t]*[[{]+)*[ \t]*\n)/

/** Splits a log into rows, and holds one at a time. */
export async function* splitRows(chunks: AsyncIterable<string>): AsyncGenerator<Row> {
  const [head, text] = await readHead(withLineFeeds(chunks), HEAD_CHARS)
  if (isCassette(head)) return yield* splitCassette(text)
  const splitter = new Splitter(!SPANS_LINES.test(head))
  for await (const chunk of text) yield* splitter.take(chunk)
  yield* splitter.end()
}
