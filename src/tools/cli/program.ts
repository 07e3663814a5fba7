import { Command, CommanderError, Option } from 'commander'
import { version } from '../../../package.json'
import { addDashboard, addDoctor, addExplain, addManifest, addReplay, addReport, wholeNumber } from './options'
import { Output, type Streams, UsageError } from './output'

// Only the options are declared here. Each command's code loads when it runs.

const DEFAULT_PORT = 8700

const dbOption = () =>
  new Option('--db <path-or-url>', "the server's SQLite file or postgres:// URL")
    .env('GARNER_DB')
    .default('garner-server.db')

function addServe(program: Command, output: Output): void {
  const limit = wholeNumber(1, 1e9)
  program
    .command('serve')
    .description('run the server')
    .addOption(dbOption())
    .option('--port <number>', 'the port, or 0 for a free one', wholeNumber(0, 65_535), DEFAULT_PORT)
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .option('--rate-limit <number>', 'requests a minute, for each key', limit)
    .option('--event-ids <number>', "how many of an account's event ids to remember", limit)
    .option('--quiet', 'log only warnings and errors')
    .action(async (options) => (await import('./commands/serve')).serve(options, output))
}

function addKeys(program: Command, output: Output): void {
  const load = () => import('./commands/keys')
  const keys = program.command('keys').description("manage API keys, straight on the server's database")
  keys
    .command('list')
    .description('list keys')
    .addOption(dbOption())
    .option('--account <id-or-name>', "only this account's")
    .action(async (options) => output.show(await (await load()).list(options)))
  keys
    .command('create')
    .description('create a key, and show it this once')
    .argument('<name>', 'what the key is for')
    .addOption(dbOption())
    .option('--account <id-or-name>', 'its account', 'default')
    .option('--scopes <list>', 'of ingest, manifest:read, telemetry:read, optimize, admin', 'ingest,manifest:read')
    .action(async (name, options) => output.show(await (await load()).create(name, options)))
  keys
    .command('revoke')
    .description('revoke a key, at once on every replica')
    .argument('<id>', "the key's id")
    .addOption(dbOption())
    .action(async (id, options) => output.show(await (await load()).revoke(id, options)))
}

function addAccounts(program: Command, output: Output): void {
  const load = () => import('./commands/accounts')
  const accounts = program.command('accounts').description("manage accounts, straight on the server's database")
  accounts
    .command('list')
    .description('list accounts')
    .addOption(dbOption())
    .action(async (options) => output.show(await (await load()).list(options)))
  accounts
    .command('create')
    .description('create an account, and show its admin key this once')
    .argument('<name>', "the account's name")
    .addOption(dbOption())
    .option('--test', 'begin its keys with grn_test_')
    .action(async (name, options) => output.show(await (await load()).create(name, options)))
}

function pricePair(text: string): { input: number; output: number } {
  const [input = 0, output = 0, ...rest] = text.split(',').map(Number)
  if (rest.length === 0 && [input, output].every((price) => price > 0 && price <= 1e6)) return { input, output }
  // Commander's own error would quote the value, and this command must never print a key that was pasted there.
  throw new UsageError('--prices must be two numbers above 0, as in 3,15')
}

function apiName(text: string): string {
  if (['messages', 'responses', 'chat'].includes(text)) return text
  throw new UsageError('--api must be messages, responses or chat')
}

const VERIFY_HELP = `
It calls the vendor with the key in ANTHROPIC_API_KEY or OPENAI_API_KEY, which
costs money. It shows the most that it can cost, and asks first. The exit code
is 1 if a check fails.

Examples:
  garner verify --model claude-sonnet-5-5
  garner verify --model gpt-6.2-sol --base-url https://gateway.example.com/v1 --yes`

function addVerify(program: Command, output: Output): void {
  program
    .command('verify')
    .description("check Garner's cache rules against your vendor, with made-up prompts")
    .requiredOption('--model <id>', "one of Anthropic's or OpenAI's models")
    .option('--base-url <url>', "a gateway (default: ANTHROPIC_BASE_URL or OPENAI_BASE_URL, else the vendor's)")
    .option('--api <name>', "OpenAI's responses (default) or chat", apiName)
    .option('--prices <input,output>', 'US dollars per million tokens (default: the list prices)', pricePair)
    .option('--yes', 'agree to the cost without being asked')
    .addHelpText('after', VERIFY_HELP)
    .action(async (options) => output.show(await (await import('./commands/verify')).verify(options, output)))
}

function usageError({ code, message }: CommanderError): UsageError {
  if (code === 'commander.help') return new UsageError('Name a command')
  // An unknown option is quoted with its value, which may be a key, or a URL with a password.
  return new UsageError(
    message
      .replace(/^error: /, '')
      .replace(/^(unknown option '[^=']*)=.*'/, "$1'")
      .replace(/^(unknown option '-[^-'])[^']+'/, "$1…'")
      .replace(/:\/\/.*'/, "://…'")
      .replaceAll('\n', ' '),
  )
}

/** Arguments in, exit code out: 0 for success, 1 for failure and 2 for wrong usage. */
export async function runProgram(args: string[], streams: Streams): Promise<number> {
  const output = new Output(streams, args.includes('--json'))
  const program = new Command('garner')
    .description('Lowers LLM bills by learning where prompt caching pays.')
    .version(version)
    .option('--json', 'print { ok, data, diagnostics, nextActions }')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ writeOut: streams.stdout, writeErr: streams.stderr, outputError: () => {} })
    .exitOverride()
  const commands = [addReplay, addVerify, addReport, addDashboard, addExplain, addDoctor, addManifest]
  for (const add of [...commands, addServe, addKeys, addAccounts]) add(program, output)

  try {
    await program.parseAsync(args, { from: 'user' })
  } catch (error) {
    if (!(error instanceof CommanderError)) output.fail(error)
    else if (error.exitCode !== 0) output.fail(usageError(error))
  }
  return output.exitCode
}
