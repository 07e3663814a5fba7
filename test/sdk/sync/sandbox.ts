import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterEach, beforeEach, vi } from 'vitest'
import { openDatabase } from '../../../src/storage/sqlite'

/** Gives each test its own folder, which is also its home and its temporary folder. */
export function useSandbox() {
  const box = { folder: '', path: '' }
  beforeEach(() => {
    box.folder = mkdtempSync(join(tmpdir(), 'garner-test-'))
    box.path = join(box.folder, 'buffer.db')
    vi.stubEnv('HOME', box.folder)
    vi.stubEnv('TMPDIR', box.folder)
    vi.stubEnv('GARNER_BUFFER_PATH', '')
  })
  afterEach(() => {
    vi.unstubAllEnvs()
    rmSync(box.folder, { recursive: true, force: true })
  })
  return box
}

export function query(path, sql) {
  const database = openDatabase(path, { fileMustExist: true })
  try {
    return database.prepare(sql).pluck().get()
  } finally {
    database.close()
  }
}

export const unsent = (path) => query(path, 'SELECT count(*) FROM buffer_events')
export const dropped = (path) => query(path, "SELECT value FROM buffer_meta WHERE key = 'dropped'")
