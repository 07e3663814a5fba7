import { hash } from 'node:crypto'
import { addExitWrite, removeExitWrite } from '../../core/util/exit-hook'
import { createGuard } from '../../core/util/guard'
import { createLru } from '../../core/util/lru'
import { type Form, isRewritten } from '../../learning/planner/rewrites'
import { FormTable } from '../../storage/form-table'
import { whenUnlocked } from '../../storage/sqlite'
import type { Storage } from '../../storage/storage'

/** Enough for the conversations that one process has in progress. Older ones are looked up in the file. */
const MAX_IN_MEMORY = 20_000

/** A thought's id can't be guessed, so it is hashed without `hashSecret`. Changing the secret then loses no record. */
const toKey = (thoughtId: string) => Number.parseInt(hash('sha256', thoughtId).slice(0, 13), 16)

/** Whether a later request that leaves this form would be refused, or lose its thoughts. */
export const differsFromCallers = (form: Form) => isRewritten(form) || form.markers !== undefined

/** Remembers which rewrites the request had that produced each thought, in memory and in the file that workers share. */
export class FormRecord {
  private readonly recent = createLru<number, Form>(MAX_IN_MEMORY)
  private readonly unsaved = new Map<number, string>()
  private saving: Promise<void> | undefined
  /** Whether this process has had an answer to a form that differs from the caller's. */
  hasEdits = false

  constructor(
    private readonly storage: Storage | undefined,
    private readonly onProblem: (error: unknown) => void,
  ) {}

  /** Reads the file only for a thought that this process has not met, since a wrong form would break the call. */
  find(thoughtIds: string[]): Form | undefined {
    const keys: number[] = []
    for (const thoughtId of thoughtIds) {
      const key = toKey(thoughtId)
      if (this.recent.has(key)) return this.recent.get(key)
      keys.push(key)
    }
    for (const key of keys) {
      const form = this.read(key)
      if (!form) continue
      this.recent.set(key, form)
      return form
    }
    return undefined
  }

  remember(thoughtIds: string[], form: Form): void {
    this.hasEdits ||= differsFromCallers(form)
    for (const key of thoughtIds.map(toKey)) {
      if (this.recent.get(key) === form) continue
      this.recent.set(key, form)
      if (this.storage?.isClosed === false && this.unsaved.size < MAX_IN_MEMORY)
        this.unsaved.set(key, JSON.stringify(form))
    }
    if (this.unsaved.size > 0) void this.save()
  }

  /** Writes on the next turn of the event loop, since the next turn of the conversation may go to another worker. */
  save(): Promise<void> {
    if (this.unsaved.size === 0) return Promise.resolve()
    addExitWrite(this.saveAtExit)
    this.saving ??= new Promise((resolve) => setImmediate(resolve))
      .then(() => whenUnlocked(() => this.write()))
      .catch(this.onProblem)
      .finally(() => {
        this.saving = undefined
        removeExitWrite(this.saveAtExit)
      })
    return this.saving
  }

  private read(key: number): Form | undefined {
    if (this.storage?.isClosed) return undefined
    return createGuard(this.onProblem)(() => {
      const stored =
        this.storage?.exists() && this.storage.use(({ database }) => database && FormTable.open(database).read(key))
      return stored ? JSON.parse(stored) : undefined
    })
  }

  private write(): void {
    this.storage?.use(({ database }) => database && FormTable.open(database).write(this.unsaved))
    this.unsaved.clear()
  }

  private readonly saveAtExit = (): void => createGuard(this.onProblem)(() => this.write())
}
