import type { Finding } from '../protocol/insights'
import { printable } from '../util/text'

/** What a finding or an alert shows where the prompt's text is at hand. */
export type ShownChange = { [Field in 'was' | 'now' | 'source' | 'tool']?: Finding[Field] | undefined }

/** `src/prompts/desk.ts:14`, for the end of a heading. It is empty where the source is unknown. */
export const formatSource = ({ source }: ShownChange) => (source ? printable(`   ${source.file}:${source.line}`) : '')

/** The tool that changed, and the line before and after. */
export function formatChange({ tool, was, now }: ShownChange): string[] {
  return Object.entries({ tool, was, now }).flatMap(([label, text]) =>
    text === undefined ? [] : printable(`  ${label.padEnd(4)} ${text || '(an empty line)'}`),
  )
}
