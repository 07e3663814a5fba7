import type { Command } from 'commander'
import { NotFoundError } from '../../../core/protocol/errors'
import type { ManifestApi, ManifestRecord } from '../../../core/protocol/management'
import type { ManifestFile } from '../../../core/protocol/manifest'
import { count, counted, namePolicy, shortVersion } from '../../../core/reports/figures'
import { toCanonicalId } from '../../../vendors/models/spelling'
import { type Change, diffManifests, listContents } from '../manifest/contents'
import { writeExport } from '../manifest/export-file'
import { withSourceOptions } from '../options'
import { formatMinute, type Outcome, type Output, table, UsageError } from '../output'
import { withSource } from '../sources/open'
import type { FileAccess, Source, SourceOptions } from '../sources/source'

const NONE_YET = 'There are no manifests yet. The optimizer publishes one once it has seen some calls'
const TAKES_EFFECT = 'Running workers follow at their next refresh, unless they have a manifestFile.'

const nameModel = ({ provider, model }: ManifestRecord) => `${provider}/${model}`
const formatVersion = (manifest: ManifestRecord) => shortVersion(manifest.manifest_version)
const formatTime = ({ published_at }: ManifestRecord) => formatMinute(published_at)

function describeState(manifest: ManifestRecord, inForce: ManifestRecord): string {
  if (manifest.pinned) return 'pinned'
  return manifest.manifest_version === inForce.manifest_version ? 'in force' : ''
}

function formatList(manifests: ManifestRecord[], inForce?: ManifestRecord): Outcome {
  const rows = manifests.map((manifest) => [
    nameModel(manifest),
    formatVersion(manifest),
    formatTime(manifest),
    namePolicy(manifest),
    describeState(manifest, inForce ?? manifest),
  ])
  const header = ['MODEL', 'VERSION', 'PUBLISHED (UTC)', 'MARKERS', 'STATE']
  return { data: { manifests }, lines: rows.length > 0 ? table(header, rows) : [`${NONE_YET}.`] }
}

/** The manifest in force for a model, which is named as `model` or as `provider/model`. */
async function findInForce(api: ManifestApi, name: string): Promise<ManifestRecord> {
  const { manifests } = await api.listAll()
  const spellings = [
    (manifest: ManifestRecord) => nameModel(manifest) === name,
    ({ model }: ManifestRecord) => model === name,
    ({ model }: ManifestRecord) => model === toCanonicalId(name),
  ]
  for (const matches of spellings) {
    const [only, ...others] = manifests.filter(matches)
    if (!only) continue
    if (others.length === 0) return only
    throw new UsageError(`Several providers serve ${name}. Give one of ${[only, ...others].map(nameModel).join(', ')}`)
  }
  if (manifests.length === 0) throw new NotFoundError(NONE_YET)
  throw new NotFoundError(`There is no manifest for ${name}. \`garner manifest list\` shows the models`)
}

function findVersion(history: ManifestRecord[], prefix: string): ManifestRecord {
  const [only, ...others] = history.filter((each) => prefix && each.manifest_version.startsWith(prefix.toLowerCase()))
  if (!only) throw new NotFoundError(`No version begins with "${prefix}". \`garner manifest list MODEL\` shows them`)
  if (others.length === 0) return only
  const versions = [only, ...others].map(({ manifest_version }) => shortVersion(manifest_version))
  throw new UsageError(`Several versions begin with "${prefix}": ${versions.join(', ')}`)
}

interface ModelHistory {
  source: Source
  inForce: ManifestRecord
  /** Newest first. */
  history: ManifestRecord[]
  /** The one in force, unless a version is given. */
  pick(version: string | undefined): ManifestRecord
}

const withModel = (
  name: string,
  options: SourceOptions,
  access: FileAccess,
  use: (model: ModelHistory) => Outcome | Promise<Outcome>,
) =>
  withSource(options, access, async (source) => {
    const inForce = await findInForce(source.manifest, name)
    const history = (await source.manifest.getHistory(inForce.provider, inForce.model)).manifests
    const pick = (version: string | undefined) => (version === undefined ? inForce : findVersion(history, version))
    return use({ source, inForce, history, pick })
  })

const list = (model: string | undefined, options: SourceOptions) =>
  model === undefined
    ? withSource(options, 'copy', async (source) => formatList((await source.manifest.listAll()).manifests))
    : withModel(model, options, 'copy', ({ history, inForce }) => formatList(history, inForce))

const show = (model: string, version: string | undefined, options: SourceOptions) =>
  withModel(model, options, 'copy', ({ inForce, pick }) => {
    const manifest = pick(version)
    const { settings, lists } = listContents(manifest)
    const rows = [
      ['Version', manifest.manifest_version],
      ['Published', `${formatTime(manifest)} UTC`],
      ['State', describeState(manifest, inForce) || 'not in force'],
      ['Signed', manifest.manifest_token ? 'yes' : 'no'],
      ...Object.entries(settings),
      ...Object.entries(lists).map(([part, entries]) => [part, count(entries.size)]),
    ]
    return { data: { manifest }, lines: table(['Model', nameModel(manifest)], rows) }
  })

function describeChange(change: Change): string {
  if ('from' in change) return `${change.from} -> ${change.to}`
  const kinds = (['added', 'removed', 'changed'] as const).filter((kind) => change[kind].length > 0)
  return kinds.map((kind) => `${count(change[kind].length)} ${kind}`).join(', ')
}

const diff = (model: string, from: string | undefined, to: string | undefined, options: SourceOptions) =>
  withModel(model, options, 'copy', ({ history, pick }) => {
    const newer = to === undefined ? history[0] : pick(to)
    const older = from === undefined ? history[1] : pick(from)
    if (!older || !newer) throw new NotFoundError(`${model} has only one manifest, so there is nothing to compare`)
    const changes = diffManifests(older, newer)
    const rows = changes.map((change) => [change.part, describeChange(change)])
    return {
      data: { from: older.manifest_version, to: newer.manifest_version, changes },
      lines: [
        `${nameModel(newer)}: ${[older, newer].map((each) => `${formatVersion(each)} (${formatTime(each)})`).join(' -> ')}`,
        '',
        ...(rows.length > 0 ? table(['PART', 'CHANGE'], rows) : ['No differences.']),
      ],
    }
  })

const identifyManifest = ({ provider, model, manifest_version }: ManifestRecord) => ({
  provider,
  model,
  manifest_version,
})

const pin = (model: string, version: string | undefined, options: SourceOptions) =>
  withModel(model, options, 'live', async ({ source, pick }) => {
    const manifest = pick(version)
    await source.manifest.pin(manifest.provider, manifest.model, manifest.manifest_version)
    return {
      data: identifyManifest(manifest),
      lines: [`Pinned ${nameModel(manifest)} to ${formatVersion(manifest)}.`, TAKES_EFFECT],
    }
  })

const unpin = (model: string, options: SourceOptions) =>
  withModel(model, options, 'live', async ({ source, inForce, history: [newest = inForce] }) => {
    await source.manifest.unpin(inForce.provider, inForce.model)
    const lines = inForce.pinned
      ? [`Unpinned ${nameModel(inForce)}. The newest, ${formatVersion(newest)}, is in force.`, TAKES_EFFECT]
      : [`${nameModel(inForce)} was not pinned.`]
    return { data: identifyManifest(newest), lines }
  })

const exportTo = (path: string | undefined, options: SourceOptions & { model?: string }) =>
  withSource(options, 'copy', async ({ manifest: api }): Promise<Outcome> => {
    const records =
      options.model === undefined ? (await api.listAll()).manifests : [await findInForce(api, options.model)]
    if (records.length === 0) throw new NotFoundError(NONE_YET)
    // The signature covers all other fields, including any from a later release, so only these two are removed.
    const manifests = records.map(({ published_at, pinned, ...manifest }) => manifest)
    const file: ManifestFile = { format_version: 1, manifests }
    const text = JSON.stringify(file, null, 2)
    if (path === undefined || path === '-') return { data: file, lines: text.split('\n') }

    await writeExport(path, `${text}\n`)
    const signed = manifests.every(({ manifest_token }) => manifest_token !== '')
    const verify = signed ? ', and the output of garner manifest public-key as manifestPublicKey' : ''
    return {
      data: { path, signed, manifests: records.map(identifyManifest) },
      lines: [`Wrote ${counted(manifests.length, signed ? 'signed manifest' : 'unsigned manifest')} to ${path}.`],
      nextActions: [`Give it as manifestFile${verify}`],
    }
  })

const publicKey = (options: SourceOptions) =>
  withSource(options, 'copy', async (source): Promise<Outcome> => {
    const public_key = await source.publicKey()
    return { data: { public_key }, lines: public_key.trim().split('\n') }
  })

const MODEL = 'a model, or provider/model'
const VERSION = 'a version, or its first few characters'

const HELP = `
Examples:
  garner manifest list claude-sonnet-4-6
  garner manifest pin claude-sonnet-4-6 3fa9
  garner manifest export manifests.json`

export function define(command: Command, output: Output): void {
  command.addHelpText('after', HELP)
  const add = (name: string, description: string) => withSourceOptions(command.command(name).description(description))

  add('list', "list the manifests in force, or one model's history")
    .argument('[model]', MODEL)
    .action(output.showing(list))
  add('show', 'show what a manifest holds (all of it with --json)')
    .argument('<model>', MODEL)
    .argument('[version]', `${VERSION} (default: the one in force)`)
    .action(output.showing(show))
  add('diff', 'show what changed between two versions')
    .argument('<model>', MODEL)
    .argument('[from]', `${VERSION} (default: the second newest)`)
    .argument('[to]', 'another (default: the newest)')
    .action(output.showing(diff))
  add('pin', 'keep one version in force')
    .argument('<model>', MODEL)
    .argument('[version]', `${VERSION} (default: the one in force)`)
    .action(output.showing(pin))
  add('unpin', 'put the newest version back in force').argument('<model>', MODEL).action(output.showing(unpin))
  add('export', 'write the manifests in force, for manifestFile')
    .argument('[file]', 'the file to write (default: standard output)')
    .option('--model <model>', "only this model's")
    .action(output.showing(exportTo))
  add('public-key', "print the server's key, for manifestPublicKey").action(output.showing(publicKey))
}
