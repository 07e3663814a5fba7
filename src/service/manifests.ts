import stringify from 'fast-json-stable-stringify'
import { BadRequestError, NotFoundError } from '../core/protocol/errors'
import type { ManifestApi, ManifestRecord } from '../core/protocol/management'
import { type CacheManifest, createEmptyManifestContent, type ManifestContent } from '../core/protocol/manifest'
import { sha256 } from '../core/util/sha256'
import { toIsoTime } from '../core/util/time'
import { type AccountScope, readModel, toModelKey, updateModel, write } from './account'
import { type Db, type ModelKey, type ModelRow, matchModel, type Tables } from './database/tables'

/** How many of a model's newest manifests stay in its history. A pinned one is always kept as well. */
const MANIFESTS_KEPT = 50

export function checkModelKey({ accountId }: AccountScope, provider: string, model: string): ModelKey {
  for (const [name, value] of Object.entries({ provider, model })) {
    if (typeof value !== 'string' || value === '' || value.includes('\0')) {
      throw new BadRequestError(`${name} must be a name, as non-empty text`)
    }
  }
  return { account_id: accountId, provider, model }
}

/** Adds the version, which is a digest of the content without any earlier version or signature. */
export function addVersion(content: ManifestContent): CacheManifest {
  const text = stringify({ ...content, manifest_version: undefined, manifest_token: undefined })
  return { ...JSON.parse(text), manifest_version: sha256(text), manifest_token: '' }
}

const emptyManifest = ({ provider, model }: ModelKey) => addVersion(createEmptyManifestContent(provider, model))

export const newestVersion = (row: ModelRow) => row.newest_version ?? emptyManifest(row).manifest_version

const versionInForce = (row: ModelRow | undefined) => row?.pinned_version ?? row?.newest_version ?? null

const selectManifests = (db: Db, key: ModelKey) => db.selectFrom('service_manifests').selectAll().where(matchModel(key))

const findRow = async (db: Db, key: ModelKey, version: string | null) =>
  version === null ? undefined : selectManifests(db, key).where('version', '=', version).executeTakeFirst()

export async function readManifest(db: Db, key: ModelKey, version: string | null): Promise<CacheManifest | undefined> {
  const row = await findRow(db, key, version)
  return row && JSON.parse(row.body)
}

/** The pinned manifest, else the newest, else an empty one. Undefined when that is still `knownVersion`. */
export async function readIfChanged(db: Db, key: ModelKey, knownVersion?: string) {
  const version = versionInForce(await readModel(db, key))
  if (version === knownVersion) return undefined
  const manifest = (await readManifest(db, key, version)) ?? emptyManifest(key)
  return manifest.manifest_version === knownVersion ? undefined : manifest
}

/** Makes a manifest the newest. One that was published before moves to the top of the history. */
export async function publish(tx: AccountScope, row: ModelRow, manifest: CacheManifest, run: number): Promise<void> {
  const { db } = tx
  const version = manifest.manifest_version
  const publication = { run, published_at: tx.now() }
  await db
    .insertInto('service_manifests')
    .values({ ...toModelKey(row), version, ...publication, body: JSON.stringify(manifest) })
    .onConflict((conflict) => conflict.columns(['account_id', 'provider', 'model', 'version']).doUpdateSet(publication))
    .execute()
  await updateModel(db, row, { newest_version: version })
  const kept = db
    .selectFrom('service_manifests')
    .select('version')
    .where(matchModel(row))
    .orderBy('run', 'desc')
    .limit(MANIFESTS_KEPT)
  await db
    .deleteFrom('service_manifests')
    .where(matchModel(row))
    .where('version', 'not in', kept)
    .where('version', '!=', row.pinned_version ?? '')
    .execute()
}

const toRecord = (
  stored: Tables['service_manifests'],
  model: Pick<ModelRow, 'pinned_version'> | undefined,
): ManifestRecord => ({
  ...JSON.parse(stored.body),
  published_at: toIsoTime(stored.published_at),
  pinned: stored.version === model?.pinned_version,
})

export function createManifestApi(scope: AccountScope): ManifestApi {
  const { db } = scope
  return {
    async get(provider, model) {
      const key = checkModelKey(scope, provider, model)
      return { data: (await readIfChanged(db, key)) ?? emptyManifest(key) }
    },

    async listAll() {
      // Every cold worker asks for this, so it is one statement however many models there are.
      const rows = await db
        .selectFrom('service_models as model')
        .innerJoin('service_manifests as stored', (join) =>
          join
            .onRef('stored.account_id', '=', 'model.account_id')
            .onRef('stored.provider', '=', 'model.provider')
            .onRef('stored.model', '=', 'model.model')
            .on((eb) => eb('stored.version', '=', eb.fn.coalesce('model.pinned_version', 'model.newest_version'))),
        )
        .selectAll('stored')
        .select('model.pinned_version')
        .where('model.account_id', '=', scope.accountId)
        .orderBy('model.provider')
        .orderBy('model.model')
        .execute()
      return { manifests: rows.map((row) => toRecord(row, row)) }
    },

    async getHistory(provider, model) {
      const key = checkModelKey(scope, provider, model)
      const row = await readModel(db, key)
      const history = await selectManifests(db, key).orderBy('run', 'desc').execute()
      return { manifests: history.map((stored) => toRecord(stored, row)) }
    },

    async pin(provider, model, version) {
      const key = checkModelKey(scope, provider, model)
      if (typeof version !== 'string') throw new BadRequestError('version must be a manifest_version from the history')
      await write(scope, async (tx) => {
        if (!(await findRow(tx.db, key, version))) {
          throw new NotFoundError(`${provider}/${model} has no manifest of version ${version} in its history`)
        }
        await updateModel(tx.db, key, { pinned_version: version })
      })
    },

    async unpin(provider, model) {
      const key = checkModelKey(scope, provider, model)
      await write(scope, (tx) => updateModel(tx.db, key, { pinned_version: null }))
    },
  }
}
