import { createPublicKey, type KeyObject } from 'node:crypto'
import { attempt } from '../../core/util/guard'

const RAW_KEY_BYTES = 32
/** The DER bytes that come before a raw Ed25519 key in its SPKI form, which is the form that Node reads. */
const SPKI_HEAD = Buffer.from('302a300506032b6570032100', 'hex')

/** An Ed25519 public key from PEM, or from base64 of its SPKI form or its raw bytes. Undefined for anything else. */
export function parsePublicKey(text: unknown): KeyObject | undefined {
  if (typeof text !== 'string') return undefined
  // An environment file often spells line breaks as `\n`.
  const base64 = text.replace(/-----(BEGIN|END) PUBLIC KEY-----|\\n|\s/g, '')
  if (!/^[\w+/-]+=*$/.test(base64)) return undefined
  const bytes = Buffer.from(base64, 'base64')
  const der = bytes.length === RAW_KEY_BYTES ? Buffer.concat([SPKI_HEAD, bytes]) : bytes
  const key = attempt(() => createPublicKey({ key: der, format: 'der', type: 'spki' }))
  return key?.asymmetricKeyType === 'ed25519' ? key : undefined
}
