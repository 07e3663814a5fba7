import { type Command, InvalidArgumentError, Option } from 'commander'
import type { Output } from './output'

export const wholeNumber = (least: number, most: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
  throw new InvalidArgumentError(`Expected a whole number from ${least} to ${most}.`)
}

const fileOption = () =>
  new Option('--db <file>', "the local file (default: the SDK's, or GARNER_BUFFER_PATH)").conflicts('url')

const withSourceOptions = (command: Command): Command =>
  command
    .addOption(fileOption())
    .option('--url <url>', 'a server, in place of the local file (default: GARNER_BASE_URL)')
    .option('--key <key>', "the server's API key (default: GARNER_API_KEY)")
    .option('--allow-insecure-http', 'allow plain HTTP beyond this machine')

/** Flags for the SDK options that let Garner edit more of a request. */
const withEditOptions = (command: Command) =>
  command
    .option('--reorder-system', 'system blocks may change places')
    .addOption(new Option('--caller-markers <mode>', "the request's own markers").choices(['keep', 'replace']))

const REPLAY_HELP = `
A log is JSON or JSON Lines from LiteLLM, Langfuse, Helicone, OpenTelemetry or Bedrock, a HAR,
a Mooncake trace, or rows of { "timestamp", "request" } with an optional "response". It may be
gzipped. No vendor is called, and your Garner data is left alone.

Examples:
  garner replay calls.jsonl
  garner replay bedrock-logs/ session.har
  garner replay trace.jsonl.gz --model claude-sonnet-4-6`

export function addReplay(program: Command, output: Output): void {
  const replay = program
    .command('replay')
    .description('simulate what Garner would save on a log of your calls')
    .argument('<paths...>', 'log files or folders, or - for standard input')
    .option('--model <id>', "replace every call's model; a Mooncake trace needs one")
    .addOption(
      new Option('--time-unit <unit>', 'of numeric timestamps, where their size misleads').choices(['s', 'ms']),
    )
  withEditOptions(replay)
    .addHelpText('after', REPLAY_HELP)
    .action(async (paths, options) =>
      output.show(await (await import('./commands/replay')).replay(paths, options, output)),
    )
}

function dayCount(text: string): number {
  if (/^\d+$/.test(text) && Number(text) > 0) return Number(text)
  throw new InvalidArgumentError('Expected a whole number of days, 1 or more.')
}

function dimensions(text: string, earlier: string[] = []): string[] {
  const given = text.split(',').map((dimension) => dimension.trim())
  if (given.every((dimension) => /^(day|model|site|tag(:.+)?)$/.test(dimension)))
    return [...new Set([...earlier, ...given])]
  throw new InvalidArgumentError('Expected day, model, site, tag or tag:NAME, or several with commas between.')
}

const REPORT_HELP = `
Spend is the usage that vendors reported, at list prices. "No caching" is
arithmetic on the same tokens. "The usual rule", which marks the tools, the
system prompt and the last message, is simulated.

Examples:
  garner report --days 7
  garner report --by tag:team,model
  garner report --csv > spend.csv`

export function addReport(program: Command, output: Output): void {
  const report = program
    .command('report')
    .description('show spend, savings and what is still wasted')
    .option('--days <number>', 'UTC days to cover, counting today', dayCount, 30)
    .option('--by <list>', 'one table, by day, model, site, tag or tag:NAME, or by several', dimensions)
    .option('--csv', 'print that table as CSV (by day,model,site unless --by is given)')
  withSourceOptions(report)
    .addHelpText('after', REPORT_HELP)
    .action(async (options) => (await import('./commands/report')).report(options, output))
}

export function addDashboard(program: Command, output: Output): void {
  program
    .command('dashboard')
    .description('show costs, findings and prompts in a browser')
    .addOption(fileOption())
    .option('--url <url>', "open a server's own dashboard instead (default: GARNER_BASE_URL)")
    .option('--port <number>', 'the port on 127.0.0.1 (default: a free one)', wholeNumber(0, 65_535))
    .option('--no-open', 'do not open a browser')
    .action(async (options) => (await import('./commands/dashboard')).dashboard(options, output))
}

function addTag(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf('=')
  if (at < 1) throw new InvalidArgumentError('Expected NAME=VALUE.')
  return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) }
}

const EXPLAIN_HELP = `
The plan is that of a process that has just started, with the stored manifest
if there is one. No vendor is called, and nothing is recorded. If the
application has a hash secret, set GARNER_HASH_SECRET to it.

Examples:
  garner explain request.json --tag feature=search
  garner explain monday.json tuesday.json`

export function addExplain(program: Command, output: Output): void {
  const explain = program
    .command('explain')
    .description("show a request's cache plan, or where two requests part")
    .argument('<request>', "a JSON file with the request, as the vendor's SDK takes it")
    .argument('[other]', 'a second one, to compare')
    .option('--tag <name=value>', "a tag of the call's; may be repeated", addTag)
    .option('--model <id>', "use this model in place of the request's")
    .option('--provider <name>', 'where the call goes, if the model does not show it')
    .option('--single-turn', 'no later call carries the answer')
    .addOption(new Option('--rewrite <mode>', 'as the SDK option').choices(['never', 'safe', 'always']))
  withSourceOptions(withEditOptions(explain))
    .addHelpText('after', EXPLAIN_HELP)
    .action(async (request, other, options) => {
      const paths = other === undefined ? [request] : [request, other]
      output.show(await (await import('./commands/explain')).explain(paths, options))
    })
}

const DOCTOR_HELP = `
Run it in the application's folder, with the application's environment. It
can't see options that are set in code, and it changes nothing. The exit code
is 1 for a fault, and 0 if there are only warnings.`

export function addDoctor(program: Command, output: Output): void {
  withSourceOptions(program.command('doctor').description('check storage, server, key, models and prices'))
    .addHelpText('after', DOCTOR_HELP)
    .action(async (options) => output.show(await (await import('./commands/doctor')).doctor(options, output.json)))
}

const MODEL = 'a model, or provider/model'
const VERSION = 'a version, or its first few characters'

const MANIFEST_HELP = `
Examples:
  garner manifest list claude-sonnet-4-6
  garner manifest pin claude-sonnet-4-6 3fa9
  garner manifest export manifests.json`

export function addManifest(program: Command, output: Output): void {
  const load = () => import('./commands/manifest')
  const manifest = program
    .command('manifest')
    .description('inspect, pin and export what Garner has learned')
    .addHelpText('after', MANIFEST_HELP)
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
