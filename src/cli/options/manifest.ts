import type { Command } from 'commander'
import type { Output } from '../output'
import { withSourceOptions } from './shared'

const MODEL = 'a model, or provider/model'
const VERSION = 'a version, or its first few characters'

const EXAMPLES = `
Examples:
  garner manifest list claude-sonnet-4-6
  garner manifest pin claude-sonnet-4-6 3fa9
  garner manifest export manifests.json`

export function addManifest(program: Command, output: Output): void {
  const load = () => import('../commands/manifest')
  const manifest = program
    .command('manifest')
    .description('inspect, pin and export what Garner has learned')
    .addHelpText('after', EXAMPLES)
  const add = (name: string, description: string) => withSourceOptions(manifest.command(name).description(description))

  add('list', "list the manifests in force, or one model's history")
    .argument('[model]', MODEL)
    .action(async (model, options) => output.show(await (await load()).list(model, options)))
  add('show', 'show what a manifest holds (all of it with --json)')
    .argument('<model>', MODEL)
    .argument('[version]', `${VERSION} (default: the one in force)`)
    .action(async (model, version, options) => output.show(await (await load()).show(model, version, options)))
  add('diff', 'show what changed between two versions')
    .argument('<model>', MODEL)
    .argument('[from]', `${VERSION} (default: the second newest)`)
    .argument('[to]', 'another (default: the newest)')
    .action(async (model, from, to, options) => output.show(await (await load()).diff(model, from, to, options)))
  add('pin', 'keep one version in force')
    .argument('<model>', MODEL)
    .argument('[version]', `${VERSION} (default: the one in force)`)
    .action(async (model, version, options) => output.show(await (await load()).pin(model, version, options)))
  add('unpin', 'put the newest version back in force')
    .argument('<model>', MODEL)
    .action(async (model, options) => output.show(await (await load()).unpin(model, options)))
  add('export', 'write the manifests in force, for manifestFile')
    .argument('[file]', 'the file to write (default: standard output)')
    .option('--model <model>', "only this model's")
    .action(async (file, options) => output.show(await (await load()).exportTo(file, options)))
  add('public-key', "print the server's key, for manifestPublicKey").action(async (options) =>
    output.show(await (await load()).publicKey(options)),
  )
}
