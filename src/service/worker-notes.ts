import { randomUUID } from 'node:crypto'
import { sha256 } from '../core/util/sha256'
import { toIsoTime } from '../core/util/time'
import { type AccountScope, selectOwn, write } from './account'
import type { Tables } from './database/tables'

type Kind = Tables['service_worker_notes']['kind']

/** How many acknowledgements, and how many errors, are kept for each account. */
export const NOTES_KEPT = 1000

interface ManifestAck {
  provider: string
  model: string
  manifest_version: string
  worker_id: string | null
}

interface WorkerError {
  kind: string
  message: string
  timestamp: string
  sdk_version: string | null
}

const selectNotes = (scope: AccountScope, kind: Kind) =>
  selectOwn(scope, 'service_worker_notes').where('kind', '=', kind).orderBy('seq', 'desc')

async function addNotes(scope: AccountScope, kind: Kind, notes: { subject: string; note: object }[]): Promise<void> {
  if (notes.length === 0) return
  await write(scope, async (tx) => {
    const seqs = selectNotes(tx, kind).select('seq').limit(1)
    const firstSeq = Number((await seqs.executeTakeFirst())?.seq ?? 0) + 1
    const received_at = toIsoTime(tx.now())
    const rows = notes.map(({ subject, note }, index) => {
      const body = JSON.stringify({ ...note, received_at })
      return { account_id: tx.accountId, kind, subject, seq: firstSeq + index, body }
    })
    await tx.db
      .insertInto('service_worker_notes')
      .values(rows)
      .onConflict((conflict) =>
        conflict
          .columns(['account_id', 'kind', 'subject'])
          .doUpdateSet((eb) => ({ seq: eb.ref('excluded.seq'), body: eb.ref('excluded.body') })),
      )
      .execute()
    await tx.db
      .deleteFrom('service_worker_notes')
      .where('account_id', '=', tx.accountId)
      .where('kind', '=', kind)
      .where('seq', '<=', seqs.offset(NOTES_KEPT))
      .execute()
  })
}

async function readNotes<T>(scope: AccountScope, kind: Kind): Promise<(T & { received_at: string })[]> {
  return (await selectNotes(scope, kind).select('body').execute()).map(({ body }) => JSON.parse(body))
}

/** Replaces the worker's last acknowledgement for the model. */
export const addAck = (scope: AccountScope, ack: ManifestAck) =>
  addNotes(scope, 'ack', [{ subject: sha256(JSON.stringify([ack.provider, ack.model, ack.worker_id])), note: ack }])

export function addErrors(scope: AccountScope, errors: Omit<WorkerError, 'sdk_version'>[], sdk_version: string | null) {
  const notes = errors.map((error) => ({ subject: randomUUID(), note: { ...error, sdk_version } }))
  return addNotes(scope, 'error', notes)
}

export const readAcks = (scope: AccountScope) => readNotes<ManifestAck>(scope, 'ack')
export const readErrors = (scope: AccountScope) => readNotes<WorkerError>(scope, 'error')
