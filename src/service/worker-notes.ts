import { randomUUID } from 'node:crypto'
import { sha256 } from '../core/util/sha256'
import { toIsoTime } from '../core/util/time'
import { type AccountScope, selectOwn, write } from './account'
import type { Tables } from './database/tables'

type Kind = Tables['service_worker_notes']['kind']

/** How many notes of each kind are kept for each account. */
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

export const selectNotes = (scope: AccountScope, kind: Kind) =>
  selectOwn(scope, 'service_worker_notes').where('kind', '=', kind).orderBy('seq', 'desc')

const startDeleting = ({ db, accountId }: AccountScope, kind: Kind) =>
  db.deleteFrom('service_worker_notes').where('account_id', '=', accountId).where('kind', '=', kind)

/** A note replaces an earlier one with the same subject. */
export async function putNotes(tx: AccountScope, kind: Kind, notes: { subject: string; seq: number; body: object }[]) {
  if (notes.length === 0) return
  await tx.db
    .insertInto('service_worker_notes')
    .values(notes.map((note) => ({ ...note, account_id: tx.accountId, kind, body: JSON.stringify(note.body) })))
    .onConflict((conflict) =>
      conflict
        .columns(['account_id', 'kind', 'subject'])
        .doUpdateSet((eb) => ({ seq: eb.ref('excluded.seq'), body: eb.ref('excluded.body') })),
    )
    .execute()
}

export async function deleteNotes(tx: AccountScope, kind: Kind, subjects: string[]): Promise<void> {
  if (subjects.length > 0) await startDeleting(tx, kind).where('subject', 'in', subjects).execute()
}

export const deleteNotesUpTo = (tx: AccountScope, kind: Kind, seq: number) =>
  startDeleting(tx, kind).where('seq', '<=', seq).execute()

/** Keeps the notes with the highest `seq`. */
export const trimNotes = (tx: AccountScope, kind: Kind) =>
  startDeleting(tx, kind).where('seq', '<=', selectNotes(tx, kind).select('seq').limit(1).offset(NOTES_KEPT)).execute()

async function addNotes(scope: AccountScope, kind: Kind, notes: { subject: string; note: object }[]): Promise<void> {
  if (notes.length === 0) return
  await write(scope, async (tx) => {
    const last = await selectNotes(tx, kind).select('seq').limit(1).executeTakeFirst()
    const firstSeq = Number(last?.seq ?? 0) + 1
    const received_at = toIsoTime(tx.now())
    const rows = notes.map(({ subject, note }, at) => ({ subject, seq: firstSeq + at, body: { ...note, received_at } }))
    await putNotes(tx, kind, rows)
    await trimNotes(tx, kind)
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
