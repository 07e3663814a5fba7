import { elapsed } from '../core/util/time'
import { areServedWell, hasStoppedGaining, isRunDue, mayPutOff, STEADY_RUNS } from '../learning/optimizer/schedule'
import type { AccountScope } from './account'
import type { ModelRow } from './database/tables'
import { measureBacklog, readResults } from './run-state'
import { readWindow } from './window'

/** A model's row when its run was last put off, and the time. */
interface Postponement {
  row: ModelRow
  at: number
}

const toKey = ({ provider, model }: ModelRow) => JSON.stringify([provider, model])

/**
 * Puts off runs that could gain nothing. Each time that a run would have been made, only the events that are new since
 * the last look are read, so a change in the traffic is learned as soon as it would have been otherwise. What is kept
 * here only spares a second look: another process that shares the database comes to the same verdict by itself.
 */
export class Postponements {
  private readonly latest = new Map<string, Postponement>()

  constructor(private readonly scope: AccountScope) {}

  /** Whether the model's next run has been put off, so that its findings are older than they would have been. */
  has(row: ModelRow): boolean {
    return this.find(row) !== undefined
  }

  /** Resolves to whether a run that is due can wait. */
  async putOff(row: ModelRow): Promise<boolean> {
    const { db } = this.scope
    const now = this.scope.now()
    const backlog = measureBacklog(row, now)
    if (row.failures > 0 || !mayPutOff(backlog)) return false

    const last = this.find(row)
    const firstSeq = Number(last?.row.next_seq ?? row.learned_seq)
    if (last) {
      const newEvents = Number(row.next_seq) - firstSeq
      if (!isRunDue({ ...backlog, newEvents, elapsedMs: elapsed(last.at, now) })) return true
    } else if (!hasStoppedGaining(await readResults(db, row, STEADY_RUNS))) return false

    for await (const page of readWindow(db, row, 0, firstSeq)) {
      if (!areServedWell(page.map(({ event }) => event))) return false
    }
    this.latest.set(toKey(row), { row, at: now })
    return true
  }

  private find(row: ModelRow): Postponement | undefined {
    const last = this.latest.get(toKey(row))
    return last?.row.runs === row.runs ? last : undefined
  }
}
