import { fileURLToPath } from 'node:url'
import ts from 'typescript'
import { expect, test } from 'vitest'

const root = fileURLToPath(new URL('../..', import.meta.url))
const fixture = fileURLToPath(new URL('types/calls.ts', import.meta.url))

test('inline params type-check against both SDKs with no cast, and `stream: true` picks the stream', () => {
  const { config } = ts.readConfigFile(`${root}tsconfig.json`, ts.sys.readFile)
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root)
  const program = ts.createProgram([fixture], options)
  const problems = ts.getPreEmitDiagnostics(program, program.getSourceFile(fixture))
  expect(ts.formatDiagnostics(problems, ts.createCompilerHost(options))).toBe('')
})
