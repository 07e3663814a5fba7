import { NAMED_PER_CODE, type Place, type Problems, type Skip } from './problems'
import { READERS } from './readers'

/** What a file is, by how it opens. The first match counts. */
const OTHER_FORMATS: [RegExp, string][] = [
  [/^SQLite format 3/, 'a SQLite database'],
  [/^%PDF/, 'a PDF'],
  [/\0|\ufffd.*\ufffd/s, 'binary data, such as protobuf or Brotli'],
  [/^\s*<(!doctype html|html)/i, 'an HTML page'],
  [/^\s*<[?\w]/, 'XML'],
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer'],
  [/"resource(Logs|Metrics)"\s*:/, "OpenTelemetry's logs or metrics, not its spans"],
  [/"(run_type|dotted_order)"\s*:/, 'a LangSmith export'],
  [/"operationName"\s*:/, 'a Jaeger trace'],
  [/^[\s[]*\{\s*"(model|messages)"\s*:/, 'JSON with bare requests or conversations, which have no times'],
  [/^\s*(\{|\[\s*[{["])/, 'JSON that is broken, or in a format that Garner does not know'],
  [/^(---|[\w-]+:( .*)?)\r?\n\s*(- )?[\w-]+:/, 'YAML, but not a VCR cassette'],
]

export function describeUnknownFile(head: string): string {
  const [, format = 'plain text'] = OTHER_FORMATS.find(([opening]) => opening.test(head)) ?? []
  const known = READERS.flatMap(({ name }) => name ?? []).join(', ')
  return `it is ${format}. Give one of these: ${known}, or a transcript of Claude Code, Codex or pi`
}

/** Holds back a file's skipped rows until it has given a call. If it gives none, each cause is told only once. */
export class HeldSkips {
  private readonly causes = new Map<string, { skip: Skip; first: Place; places: Place[]; rows: number }>()

  constructor(private readonly problems: Problems) {}

  get isEmpty(): boolean {
    return this.causes.size === 0
  }

  add(place: Place, skip: Skip): void {
    const cause = this.causes.get(skip.message) ?? { skip, first: place, places: [], rows: 0 }
    this.causes.set(skip.message, cause)
    if (++cause.rows <= NAMED_PER_CODE) cause.places.push(place)
  }

  reportEachRow(): void {
    for (const { skip, first, places, rows } of this.causes.values()) {
      for (let row = 0; row < rows; row++) this.problems.skip(places[row] ?? first, skip)
    }
    this.causes.clear()
  }

  reportEachCause(format: string | undefined): void {
    for (const { skip, first, rows } of this.causes.values()) this.problems.skip(first, skip, { rows, format })
    this.causes.clear()
  }
}
