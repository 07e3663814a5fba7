import { printable } from '../util/text'

export interface SourceLine {
  file: string
  line: number
}

/** What a finding or an alert shows where the prompt's text is at hand. */
export interface ShownChange {
  was?: string | undefined
  now?: string | undefined
  source?: SourceLine | null | undefined
  tool?: string | undefined
}

/** `src/prompts/desk.ts:14`, for the end of a heading. It is empty where the source is unknown. */
export const formatSource = ({ source }: ShownChange) => (source ? printable(`   ${source.file}:${source.line}`) : '')

/** The tool that changed, and the line before and after. */
export function formatChange({ tool, was, now }: ShownChange): string[] {
  return Object.entries({ tool, was, now }).flatMap(([label, text]) =>
    text === undefined ? [] : printable(`  ${label.padEnd(4)} ${text || '(an empty line)'}`),
  )
}
