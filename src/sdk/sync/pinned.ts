import type { KeyObject } from 'node:crypto'
import { readFileSync, statSync } from 'node:fs'
import { type CacheManifest, MANIFEST_FORMAT, type ManifestFile } from '../../core/protocol/manifest'
import { isSignedBy } from '../../core/protocol/signature'
import { detectEncoding } from '../../core/util/encoding'
import { asObject, isPlainObject, type Json, tryParseJson } from '../../core/util/json'
import { describeError, type Warn } from '../../core/util/warnings'
import { hasWriteAheadLog } from '../../storage/database-file'

const FILE_FORMAT: ManifestFile['format_version'] = 1

export const toMapKey = (provider = '', model = '') => `${provider}\0${model}`

export function checkSignature(manifest: unknown, publicKey: KeyObject | undefined): void {
  if (publicKey && !isSignedBy(manifest, publicKey)) throw new Error('it is not signed by manifestPublicKey')
}

function readEntries(path: string): unknown[] {
  // Reading a pipe or a device could block the constructor for ever.
  if (!statSync(path).isFile()) throw new Error('it is not a file')
  // Reading a database that this process has open would release its lock.
  if (hasWriteAheadLog(path)) throw new Error('it is a SQLite database. Give a file from garner manifest export')
  const bytes = readFileSync(path)
  // Windows PowerShell's `>` writes UTF-16.
  const text = new TextDecoder(detectEncoding(bytes.toString('hex', 0, 2))).decode(bytes)
  // The parser's message quotes the file, which may be any file, so it is not passed on.
  const file = tryParseJson(text)
  if (file === undefined) throw new Error('it is not JSON')
  if (Array.isArray(file)) return file
  const { manifests, format_version } = asObject(file)
  if (!Array.isArray(manifests)) return [file]
  if (Number(format_version) > FILE_FORMAT) throw new Error('its format is newer than this release reads')
  return manifests
}

const isListOf = (value: unknown, isItem: (item: unknown) => boolean) => Array.isArray(value) && value.every(isItem)

/** Checks the lists that a call iterates. A wrong number in one costs only savings, so numbers are validated later. */
function hasLists({ cache_train, memoization, policy }: Json): boolean {
  const { adjustments, cuts = [], sorted_tool_sets = [], block_ranks = [] } = asObject(policy)
  return (
    isListOf(cache_train, isPlainObject) &&
    isListOf(asObject(memoization).candidates, isPlainObject) &&
    isListOf(block_ranks, Array.isArray) &&
    isListOf([cuts, sorted_tool_sets, ...Object.values(adjustments ?? {})], Array.isArray)
  )
}

function checkShape(entry: unknown): asserts entry is CacheManifest {
  const { format_version, manifest_version } = asObject(entry)
  if (Number(format_version) > MANIFEST_FORMAT) throw new Error('its format is newer than this release reads')
  if (typeof manifest_version !== 'string' || !hasLists(asObject(entry))) {
    throw new Error('it is not a manifest')
  }
}

/**
 * The manifests of `manifestFile`. The schemas load asynchronously, so to serve the first call these are checked only
 * for their signature and shape. `validate` follows within moments, and withdraws any that fail.
 */
export class PinnedManifests {
  private readonly byModel = new Map<string, CacheManifest>()

  constructor(
    path: string,
    publicKey: KeyObject | undefined,
    private readonly warn: Warn,
  ) {
    let entries: unknown[] = []
    try {
      entries = readEntries(path)
    } catch (error) {
      warn('manifest file', `manifestFile could not be read, so calls go on without it: ${describeError(error)}`)
    }
    for (const entry of entries) {
      try {
        checkShape(entry)
        checkSignature(entry, publicKey)
        this.byModel.set(toMapKey(entry.provider, entry.model), entry)
      } catch (error) {
        this.refuse(error)
      }
    }
  }

  /** A manifest that names no model stands for every model. */
  get(provider: string, model: string): CacheManifest | undefined {
    return this.byModel.get(toMapKey(provider, model)) ?? this.byModel.get(toMapKey())
  }

  async validate(): Promise<void> {
    if (this.byModel.size === 0) return
    const { parseManifest } = await import('../../core/protocol/schemas')
    for (const [key, entry] of this.byModel) {
      try {
        this.byModel.set(key, parseManifest(entry))
      } catch (error) {
        this.byModel.delete(key)
        this.refuse(error)
      }
    }
  }

  private refuse(error: unknown): void {
    this.warn('manifest file', `Refused a manifest in manifestFile: ${describeError(error)}`)
  }
}
