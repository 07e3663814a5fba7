/** The applications' source files. Prompts are read back from them, so each changing line has a true place. */

import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import type { SourceLine } from '../../src/core/reports/changes'
import { times } from '../scenarios/parts'
import { Random } from '../scenarios/random'

/** How one kind of file holds a text, one line of it to a line of source. */
interface Language {
  opening: string[]
  closing: string[]
  /** What stands before and after each line of the text. */
  around: [string, string]
  placeholder: string
}

const LANGUAGES = {
  ts: {
    opening: ["import { readValue } from './context'", '', 'export const text = (value = readValue()) => `\\'],
    closing: ['`'],
    around: ['', ''],
    placeholder: `\${value}`,
  },
  py: {
    opening: ['from textwrap import dedent', '', '', 'def text(value):', '    return dedent(f"""\\'],
    closing: ['    """)'],
    around: ['        ', ''],
    placeholder: '{value}',
  },
  go: {
    opening: [
      'package prompts',
      '',
      'import "fmt"',
      '',
      'func Text(value string) string {',
      '\treturn fmt.Sprintf(""+',
    ],
    closing: ['\t\t"", value)', '}'],
    around: ['\t\t"', '\\n"+'],
    placeholder: '%s',
  },
  md: { opening: ['---', 'version: 3', '---'], closing: [], around: ['', ''], placeholder: '{{value}}' },
  yaml: { opening: ['version: 3', 'text: |'], closing: [], around: ['  ', ''], placeholder: '{value}' },
  j2: { opening: ['{# Rendered for each call. #}'], closing: [], around: ['', ''], placeholder: '{{ value | trim }}' },
} satisfies Record<string, Language>

export interface Template {
  render(value: string): string
  /** The line that holds the placeholder. */
  source: SourceLine
}

export interface TemplateSpec {
  /** Its ending names the language. */
  file: string
  /** `VALUE` stands for the placeholder. */
  changing: string
}

const LINE_TOKENS = 22
const PARAGRAPH_LINES = 5

function write(root: string, file: string, lines: string[]): void {
  mkdirSync(dirname(join(root, file)), { recursive: true })
  writeFileSync(join(root, file), `${lines.join('\n')}\n`)
}

/** Writes a text of about `tokens`, whose third line changes, and reads it back as its program would. */
export function writeTemplate(root: string, { file, changing }: TemplateSpec, tokens: number): Template {
  const { opening, closing, around, placeholder } = LANGUAGES[file.split('.').at(-1) as keyof typeof LANGUAGES]
  const [before = '', after = ''] = around
  const random = new Random(file)
  const prose = (index: number) => (index % PARAGRAPH_LINES === 1 ? '' : random.text(LINE_TOKENS))
  const text = times(Math.ceil((1.2 * tokens) / LINE_TOKENS), prose).toSpliced(2, 0, changing)
  const body = text.map((line) => before + line.replace('VALUE', placeholder) + after)
  write(root, file, [...opening, ...body, ...closing])
  // A real project quotes its prompts elsewhere, and those lines did not write them.
  write(root, `docs/${file}.md`, ['The prompt has this line:', '', `> ${changing.replace('VALUE', 'X')}`])
  write(root, `node_modules/prompts/${file}`, [...opening, ...body, ...closing])

  const stored = readFileSync(join(root, file), 'utf8').split('\n')
  const template = stored
    .slice(opening.length, -1 - closing.length)
    .map((line) => line.slice(before.length, line.length - after.length))
    .join('\n')
  return {
    render: (value) => template.replace(placeholder, value),
    source: { file, line: stored.findIndex((line) => line.includes(placeholder)) + 1 },
  }
}
