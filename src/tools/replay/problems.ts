import { GarnerError } from '../../core/protocol/errors'
import { counted } from '../../core/reports/figures'

/** A log in the wrong format has a fault on every line, so only the first few are named. */
export const NAMED_PER_CODE = 10

const COUNTS = {
  BAD_LINE: 'bad_lines',
  REFUSED_REQUEST: 'refused',
  NO_PRICE: 'unpriced',
  INCOMPLETE_PROMPT: 'incomplete',
} as const
export type SkipCode = keyof typeof COUNTS

/** Why one row is left out. The message never quotes the row's text. */
export class Skip extends Error {
  constructor(
    message: string,
    readonly code: SkipCode = 'BAD_LINE',
  ) {
    super(message)
  }
}

/** The model itself has no price, so `--model` would help. */
class UnpricedModel extends Skip {}

const describeNoPrice = (model: string) => `no price is known for the model ${model.slice(0, 100)}`

export const noPrice = (model: string) => new UnpricedModel(describeNoPrice(model), 'NO_PRICE')

export const noPriceForTerms = (model: string) =>
  new Skip(`${describeNoPrice(model)} with this call's tier, speed, region, media or further steps`, 'NO_PRICE')

/** The row is in a format that can't be replayed. If no call came before it, the whole file is refused. */
export class WrongFormat extends Skip {}

/** A JSON object that no reader recognizes. */
export class UnknownRow extends Skip {}

/** A span with no prompt, whose call may be in the span inside it or around it. */
export class BareSpan extends Skip {
  constructor(
    message: string,
    readonly id: string | undefined,
    readonly parentId: string | undefined,
  ) {
    super(message)
  }
}

const SET_ASIDE = {
  cache_hits: (rows: number) => `${counted(rows, 'cache hit')} of the gateway's`,
  failed: (rows: number) => counted(rows, 'failed call'),
  not_generation: (rows: number) => `${counted(rows, 'row')} of other work than generation`,
  duplicates: (rows: number) => `${counted(rows, 'further record')} of the same calls`,
}

/** The row is sound, but is not a call that a vendor billed. */
export class SetAside extends Error {
  constructor(readonly kind: keyof typeof SET_ASIDE) {
    super(kind)
  }
}

/** An option does not suit the log, which ends the replay. */
export const badOption = (message: string) => new GarnerError(message, { code: 'USAGE' })

/** Where a row begins. Only the items of an array have an `item`, since they may share one line. */
export interface Place {
  /** Set where several files are read. */
  file?: string | null
  line: number
  item: number | null
}

/** Counts every row that is left out, and names the first few of each kind. */
export class Problems {
  readonly skipped = { bad_lines: 0, refused: 0, unpriced: 0, incomplete: 0 }
  readonly setAside = { cache_hits: 0, failed: 0, not_generation: 0, duplicates: 0 }
  hasUnpricedModel = false
  private skippedFiles = 0
  private readonly unnamed = { bad_lines: 0, refused: 0, unpriced: 0, incomplete: 0 }
  private readonly named: { code: string; message: string; line: number; file?: string }[] = []
  private readonly notes = new Map<string, { code: string; message: string }>()

  /** Rethrows anything but a `Skip` or a `SetAside`. `rows` is how many, from this place on, have the same cause. */
  skip({ file, line, item }: Place, error: unknown, { rows = 1, format = '' } = {}): void {
    if (error instanceof SetAside) {
      this.setAside[error.kind]++
      return
    }
    if (!(error instanceof Skip)) throw error
    this.hasUnpricedModel ||= error instanceof UnpricedModel
    this.skipped[COUNTS[error.code]] += rows
    if (this.named.filter(({ code }) => code === error.code).length >= NAMED_PER_CODE) {
      this.unnamed[COUNTS[error.code]] += rows
      return
    }
    const first = `${file ? `${file}, ` : ''}line ${line}${item === null ? '' : ` (item ${item})`}`
    const others = rows > 1 ? ` and ${counted(rows - 1, 'more row')}${format && ` of ${format}`}` : ''
    const message = `Skipped ${first}${others}: ${error.message}`
    this.named.push({ code: error.code, message, line, ...(file && { file }) })
  }

  skipFile(message: string): void {
    if (++this.skippedFiles <= NAMED_PER_CODE) this.note('UNREADABLE_LOG', message)
  }

  /** Records a warning about the whole replay. A repeated message is kept once. */
  note(code: string, message: string): void {
    this.notes.set(message, { code, message })
  }

  get warnings() {
    const unnamed = Object.entries(COUNTS).flatMap(([code, name]) => {
      const more = this.unnamed[name]
      return more > 0 ? [{ code, message: `Skipped ${counted(more, 'more row')} as ${code}` }] : []
    })
    const named = this.named.toSorted((a, b) => (a.file ?? '').localeCompare(b.file ?? '') || a.line - b.line)
    return [...named, ...unnamed, ...this.notes.values(), ...this.summaries]
  }

  private get summaries() {
    const moreFiles = this.skippedFiles - NAMED_PER_CODE
    const kinds = Object.entries(SET_ASIDE).flatMap(([kind, describe]) => {
      const rows = this.setAside[kind as SetAside['kind']]
      return rows > 0 ? describe(rows) : []
    })
    return [
      moreFiles > 0 && { code: 'UNREADABLE_LOG', message: `Cannot read ${counted(moreFiles, 'more file')}` },
      kinds.length > 0 && { code: 'SET_ASIDE', message: `Not vendor calls, so in no figure: ${kinds.join(', ')}` },
    ].filter((summary) => summary !== false)
  }
}
