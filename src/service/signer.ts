import { createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { CacheManifest } from '../core/protocol/manifest'
import { signManifest } from '../core/protocol/signature'
import type { Db } from './database/tables'

const SECRET_NAME = 'manifest-signing-key:ed25519'
const SIGNATURES_KEPT = 10_000

export interface Signer {
  /** SPKI PEM. */
  publicKey: string
  sign<M extends CacheManifest>(manifest: M): M
}

/** The first replica to start stores its key, and all of them use that one. */
async function loadPrivateKey(db: Db) {
  const value = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' }).toString()
  const stored = await db.transaction().execute(async (tx) => {
    await tx
      .insertInto('service_secrets')
      .values({ name: SECRET_NAME, value })
      .onConflict((conflict) => conflict.doNothing())
      .execute()
    return tx.selectFrom('service_secrets').select('value').where('name', '=', SECRET_NAME).executeTakeFirstOrThrow()
  })
  return createPrivateKey(stored.value)
}

export async function openSigner(db: Db): Promise<Signer> {
  const privateKey = await loadPrivateKey(db)
  // A version is a digest of the content, so it always has the same signature.
  const tokens = new LRUCache<string, string>({ max: SIGNATURES_KEPT })
  return {
    publicKey: createPublicKey(privateKey).export({ type: 'spki', format: 'pem' }).toString(),
    sign(manifest) {
      const manifest_token = tokens.get(manifest.manifest_version) ?? signManifest(manifest, privateKey).manifest_token
      tokens.set(manifest.manifest_version, manifest_token)
      return { ...manifest, manifest_token }
    },
  }
}
