import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Garner } from 'garner-llm'
import { withoutGarner } from './ways'

const MAX_WORKERS = 3
const REPORT_DAYS = 400

/** The workers that run a program, with their options and their files. */
export class Fleet {
  workers = []
  private readonly folder = mkdtempSync(join(tmpdir(), 'garner-transparency-'))
  private readonly files = []
  private readonly common

  constructor(
    private readonly way,
    private readonly options,
    private readonly vendorUrl,
    clock,
  ) {
    this.common = { now: () => clock.now, logger: { warn() {} } }
  }

  pick(number) {
    return this.workers[number % this.workers.length]
  }

  async add({ sharesFile }) {
    if (this.workers.length === MAX_WORKERS) return
    this.workers.push(await this.start({ file: sharesFile ? this.workers[0].file : this.nameFile(), changes: {} }))
  }

  /** Closes a worker, and starts another in its place. */
  async replace(number, { keepsFile = true, changes = this.pick(number).changes, isRemoved = false } = {}) {
    const old = this.pick(number)
    await old.close()
    const file = keepsFile ? old.file : this.nameFile()
    this.workers[this.workers.indexOf(old)] = await this.start({ file, changes, isRemoved })
  }

  async flush() {
    for (const worker of this.workers) await worker.flush()
  }

  async close() {
    for (const worker of this.workers) await worker.close()
  }

  /** What a report on each file says, once every worker has closed. */
  async readSummaries() {
    const summaries = []
    for (const bufferPath of this.way === withoutGarner ? [] : this.files) {
      const g = new Garner({ ...this.common, bufferPath })
      summaries.push(await g.telemetry.getSummary(REPORT_DAYS))
      await g.close()
    }
    return summaries
  }

  deleteFiles() {
    rmSync(this.folder, { recursive: true, force: true })
  }

  private async start({ file, changes, isRemoved = false }) {
    const way = isRemoved ? withoutGarner : this.way
    const worker = await way({ ...this.common, ...this.options, ...changes, bufferPath: file }, this.vendorUrl)
    return { ...worker, file, changes, isCounting: way !== withoutGarner && changes.enabled !== false }
  }

  private nameFile() {
    this.files.push(join(this.folder, `${this.files.length}.db`))
    return this.files.at(-1)
  }
}
