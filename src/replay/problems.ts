import { GarnerError } from '../protocol/errors'
import { counted } from '../reports/figures'

/** A log in the wrong format has a fault on every line, so only the first few are named. */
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

/** An option does not suit the log, which ends the replay. */
export const badOption = (message: string) => new GarnerError(message, { code: 'USAGE' })

/** Where a row begins. Only the items of an array have an `item`, since they may share one line. */
export interface Place {
  line: number
  item: number | null
}

/** Counts every row that is left out, and names the first few of each kind. */
export class Problems {
  readonly skipped = { bad_lines: 0, refused: 0, unpriced: 0 }
  private readonly named: { code: string; message: string; line: number }[] = []
  private readonly notes = new Map<string, { code: string; message: string }>()

  /** Rethrows anything but a `Skip`. */
  skip({ line, item }: Place, error: unknown): void {
    if (!(error instanceof Skip)) throw error
    if (++this.skipped[COUNTS[error.code]] > NAMED_PER_CODE) return
    const message = `Skipped line ${line}${item === null ? '' : ` (item ${item})`}: ${error.message}`
    this.named.push({ code: error.code, message, line })
  }

  /** Records a warning about the whole replay. A repeated message is kept once. */
  note(code: string, message: string): void {
    this.notes.set(message, { code, message })
  }

  get warnings() {
    const unnamed = Object.entries(COUNTS).flatMap(([code, name]) => {
      const more = this.skipped[name] - NAMED_PER_CODE
      return more > 0 ? [{ code, message: `Skipped ${counted(more, 'more row')} as ${code}` }] : []
    })
    return [...this.named.toSorted((a, b) => a.line - b.line), ...unnamed, ...this.notes.values()]
  }
}
