import { NotFoundError } from '../../../core/protocol/errors'
import type { ManifestApi, ManifestRecord } from '../../../core/protocol/management'
import { shortVersion } from '../../../core/reports/figures'
import { toCanonicalId } from '../../../vendors/models/spelling'
import { UsageError } from '../output'

export const NONE_YET = 'There are no manifests yet. The optimizer publishes one once it has seen some calls'

export const nameModel = ({ provider, model }: ManifestRecord) => `${provider}/${model}`

/** The manifest in force for a model, which is named as `model` or as `provider/model`. */
export async function findInForce(api: ManifestApi, name: string): Promise<ManifestRecord> {
  const { manifests } = await api.listAll()
  const spellings = [
    (manifest: ManifestRecord) => nameModel(manifest) === name,
    ({ model }: ManifestRecord) => model === name,
    ({ model }: ManifestRecord) => model === toCanonicalId(name),
  ]
  for (const matches of spellings) {
    const [only, ...others] = manifests.filter(matches)
    if (only && others.length === 0) return only
    if (only)
      throw new UsageError(
        `Several providers serve ${name}. Give one of ${[only, ...others].map(nameModel).join(', ')}`,
      )
  }
  if (manifests.length === 0) throw new NotFoundError(NONE_YET)
  throw new NotFoundError(`There is no manifest for ${name}. \`garner manifest list\` shows the models`)
}

export function findVersion(history: ManifestRecord[], prefix: string): ManifestRecord {
  const [only, ...others] = history.filter((each) => prefix && each.manifest_version.startsWith(prefix.toLowerCase()))
  if (!only) throw new NotFoundError(`No version begins with "${prefix}". \`garner manifest list MODEL\` shows them`)
  if (others.length === 0) return only
  const versions = [only, ...others].map(({ manifest_version }) => shortVersion(manifest_version))
  throw new UsageError(`Several versions begin with "${prefix}": ${versions.join(', ')}`)
}
