import { elapsed } from '../core/util/time'
import { areServedWell, hasStoppedGaining, isRunDue, mayPutOff, STEADY_RUNS } from '../learning/optimizer/schedule'
import type { AccountScope } from './account'
import type { ModelRow } from './database/tables'
import { measureBacklog, readResults } from './run-state'
import { readWindow } from './window'

/** The model's row at the moment when its run was last postponed. */
interface Postponement {
  row: ModelRow
  at: number
}

const toKey = ({ provider, model }: ModelRow) => JSON.stringify([provider, model])

/**
 * Postpones optimizer runs that could gain nothing. Whenever a run falls due, only the events since the last check are
 * read, and the run goes ahead if they show a change in the traffic. The state here only avoids reading events twice:
 * another process on the same database reaches the same decision without it.
 */
export class Postponements {
  private readonly latest = new Map<string, Postponement>()

  constructor(private readonly scope: AccountScope) {}

  /** Whether the model's next run has been postponed, which leaves its findings out of date. */
  has(row: ModelRow): boolean {
    return this.find(row) !== undefined
  }

  /** Postpones a run that is due, if it can wait. Resolves to whether it did. */
  async tryPostpone(row: ModelRow): Promise<boolean> {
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
