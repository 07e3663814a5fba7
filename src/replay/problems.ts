import type { Diagnostic } from '../cli/output'
import { counted } from '../reports/figures'

const NAMED_PER_CODE = 10

const COUNTS = { BAD_LINE: 'bad_lines', REFUSED_REQUEST: 'refused', NO_PRICE: 'unpriced' } as const
type SkipCode = keyof typeof COUNTS

/** Why one row is left out. The message never quotes the row's text. */
export class Skip extends Error {
  constructor(
    message: string,
    readonly code: SkipCode = 'BAD_LINE',
  ) {
    super(message)
  }
}

/** Where a row begins. Only the items of an array have an `item`, since they may share one line. */
export interface Place {
  line: number
  item: number | null
}

/** Counts every row that is left out, and names the first few of each kind. */
export class Problems {
  readonly skipped = { bad_lines: 0, refused: 0, unpriced: 0 }
  private readonly named: (Diagnostic & { line: number })[] = []
  private readonly notes = new Map<string, Diagnostic>()

  /** Rethrows anything but a `Skip`. */
  skip({ line, item }: Place, error: unknown): void {
    if (!(error instanceof Skip)) throw error
    if (++this.skipped[COUNTS[error.code]] > NAMED_PER_CODE) return
    const message = `Skipped line ${line}${item === null ? '' : ` (item ${item})`}: ${error.message}`
    this.named.push({ level: 'warning', code: error.code, message, line })
  }

  /** Something about the whole replay, said once. */
  note(code: string, message: string): void {
    this.notes.set(message, { level: 'warning', code, message })
  }

  get diagnostics(): Diagnostic[] {
    const unnamed = Object.entries(COUNTS).flatMap(([code, name]): Diagnostic[] => {
      const more = this.skipped[name] - NAMED_PER_CODE
      return more > 0 ? [{ level: 'warning', code, message: `Skipped ${counted(more, 'more row')} as ${code}` }] : []
    })
    return [...this.named.toSorted((a, b) => a.line - b.line), ...unnamed, ...this.notes.values()]
  }
}
