import { BadRequestError, GarnerError } from '../../core/protocol/errors'
import { printable } from '../../core/util/text'

export interface Streams {
  stdout(text: string): void
  stderr(text: string): void
  /** Whether standard error is a terminal, where a line can be written over. */
  isTerminal?: boolean
}

export interface Diagnostic {
  level: 'info' | 'warning' | 'error'
  code: string
  message: string
}

export const warning = (code: string, message: string): Diagnostic => ({ level: 'warning', code, message })

/** What a command has to say. */
export interface Outcome {
  /** True unless given. False ends the command with exit code 1. */
  ok?: boolean
  /** For `--json`. */
  data: unknown
  /** For people. */
  lines: string[]
  diagnostics?: Diagnostic[]
  /** Diagnostics that only `--json` lists, because `lines` already describes them. */
  findings?: Diagnostic[]
  nextActions?: string[]
}

/** The command line itself is wrong: exit code 2. */
export class UsageError extends GarnerError {
  override name = 'UsageError'
  constructor(message: string) {
    super(message, { code: 'USAGE' })
  }
}

export { printable }

export const jsonLine = (value: unknown) => `${printable(JSON.stringify(value))}\n`

/** A time as `2026-01-31 09:30`, in UTC. */
export const formatMinute = (time: number | string) => new Date(time).toISOString().slice(0, 16).replace('T', ' ')

export const joinSections = (sections: string[][]) =>
  sections.flatMap((lines, index) => (index > 0 ? ['', ...lines] : lines))

export const WIDTH = 100

/** Code is a call's arguments, an object or a list. A bracket after a space is prose. */
function splitOutsideCode(text: string): string[] {
  const parts = text.split(' ')
  const words: string[] = []
  let [from, depth] = [0, 0]
  for (const [at, part] of parts.entries()) {
    for (const [mark] of part.matchAll(depth > 0 ? /[()[\]{}]/g : /(?<=\S)\(|[)[\]{}]/g))
      depth = Math.max(0, depth + ('([{'.includes(mark) ? 1 : -1))
    if (depth > 0) continue
    words.push(parts.slice(from, at + 1).join(' '))
    from = at + 1
  }
  return [...words, ...parts.slice(from)]
}

/** Breaks text between words, so that it fits a terminal. Code stays on one line, so that it can be pasted. */
export function wrapText(text: string, indent = '', firstIndent = indent): string[] {
  const lines: string[] = []
  for (const word of splitOutsideCode(text)) {
    const last = lines.at(-1)
    if (last !== undefined && last.length + word.length < WIDTH) lines[lines.length - 1] = `${last} ${word}`
    else lines.push((last === undefined ? firstIndent : indent) + word)
  }
  return lines
}

/** The columns from `firstFigure` on are aligned to the right. */
export function table(header: string[], rows: string[][], firstFigure = header.length): string[] {
  const cells = [header, ...rows].map((row) => row.map(printable))
  const widths = header.map((_, column) => cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0))
  return cells.map((row) =>
    row
      .map((cell, column) => cell[column < firstFigure ? 'padEnd' : 'padStart'](widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  )
}

const CLEAR_LINE = '\r\u001b[K'

/** Everything that a command prints goes through here. */
export class Output {
  exitCode = 0
  private showsProgress = false

  constructor(
    readonly streams: Streams,
    readonly json: boolean,
  ) {}

  /** Shows a line that the next one replaces. It prints nothing unless standard error is a terminal. */
  progress(text: string): void {
    if (!this.streams.isTerminal) return
    this.streams.stderr(CLEAR_LINE + printable(text))
    this.showsProgress = true
  }

  show({ ok = true, data, lines, diagnostics = [], findings = [], nextActions = [] }: Outcome): void {
    const { stdout, stderr } = this.streams
    if (this.showsProgress) stderr(CLEAR_LINE)
    this.showsProgress = false
    if (!ok) this.exitCode = 1
    if (this.json) {
      stdout(jsonLine({ ok, data, diagnostics: [...diagnostics, ...findings], nextActions }))
      return
    }
    if (lines.length > 0) stdout(`${lines.map(printable).join('\n')}\n`)
    for (const { level, message } of diagnostics) stderr(`${level}: ${printable(message)}\n`)
    for (const action of nextActions) stderr(`next: ${printable(action)}\n`)
  }

  /** Makes an action for Commander that runs a command and shows its outcome. */
  showing<Args extends unknown[]>(run: (...args: Args) => Promise<Outcome>) {
    return async (...args: Args) => this.show(await run(...args))
  }

  /** `warnings` are those that came before the error, and may explain it. */
  fail(error: unknown, warnings: Diagnostic[] = []): void {
    const code = error instanceof GarnerError ? error.code : 'ERROR'
    const misused = code === 'USAGE' || error instanceof BadRequestError
    const message = error instanceof Error ? error.message : String(error)
    const nextActions = misused ? ['Add --help to see the options'] : []
    const diagnostics: Diagnostic[] = [...warnings, { level: 'error', code, message }]
    this.show({ ok: false, data: null, lines: [], diagnostics, nextActions })
    this.exitCode = misused ? 2 : 1
  }
}
