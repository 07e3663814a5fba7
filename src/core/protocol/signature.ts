import { type KeyObject, sign, verify } from 'node:crypto'
import stringify from 'fast-json-stable-stringify'
import type { CacheManifest } from './manifest'

const SCHEME = 'ed25519:'

/**
 * The signature covers every field, including those of later releases, except the token itself and the two fields that
 * `ManifestRecord` adds.
 */
const encodeForSigning = (manifest: object) =>
  Buffer.from(
    `garner-manifest:v1:${stringify({ ...manifest, manifest_token: undefined, published_at: undefined, pinned: undefined })}`,
  )

export function signManifest<M extends CacheManifest>(manifest: M, privateKey: KeyObject): M {
  return {
    ...manifest,
    manifest_token: SCHEME + sign(null, encodeForSigning(manifest), privateKey).toString('base64url'),
  }
}

/** Takes the manifest as it arrived, since validation drops the fields that this release does not know. */
export function isSignedBy(manifest: unknown, publicKey: KeyObject): boolean {
  const token = (manifest as Partial<CacheManifest> | null)?.manifest_token
  if (typeof token !== 'string' || !token.startsWith(SCHEME)) return false
  return verify(
    null,
    encodeForSigning(manifest as object),
    publicKey,
    Buffer.from(token.slice(SCHEME.length), 'base64url'),
  )
}
