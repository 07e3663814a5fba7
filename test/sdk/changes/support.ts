import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { onTestFinished, vi } from 'vitest'

/** Writes the files into a new folder, and gives the place of the line that `«` marks. */
export function writeProject(files: Record<string, string>) {
  const root = mkdtempSync(join(tmpdir(), 'garner-project-'))
  onTestFinished(() => rmSync(root, { recursive: true }))
  let marked: { file: string; line: number } | undefined
  for (const [file, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, file)), { recursive: true })
    writeFileSync(join(root, file), text.replace('«', ''))
    if (text.includes('«')) marked = { file, line: text.slice(0, text.indexOf('«')).split('\n').length }
  }
  return { root, marked }
}

/** Makes a new project the working folder, for the length of a test. */
export function workIn(files: Record<string, string>) {
  const project = writeProject(files)
  const cwd = vi.spyOn(process, 'cwd').mockReturnValue(project.root)
  onTestFinished(() => cwd.mockRestore())
  return project
}
