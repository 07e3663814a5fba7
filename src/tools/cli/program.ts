import { Command, CommanderError } from 'commander'
import { version } from '../../../package.json'
import { Output, type Streams, UsageError } from './output'

/** A file in commands/. `define` gives the command its arguments, flags and action. */
type CommandModule = { define(command: Command, output: Output): void }

/** To add a command, write its file in commands/ and give it a row here. */
const COMMANDS: [name: string, description: string, load: () => Promise<CommandModule>][] = [
  ['run', 'run any program through Garner, with no change to its code', () => import('./commands/run')],
  ['check', 'fail if a command or a log has a prompt that breaks the cache', () => import('./commands/check')],
  ['replay', 'simulate what Garner would save on a log of your calls', () => import('./commands/replay')],
  ['verify', "check Garner's cache rules against your vendor, with made-up prompts", () => import('./commands/verify')],
  ['report', 'show spend, savings and what is still wasted', () => import('./commands/report')],
  ['dashboard', 'show costs, findings and prompts in a browser', () => import('./commands/dashboard')],
  ['explain', "show a request's cache plan, or where two requests part", () => import('./commands/explain')],
  ['doctor', 'check storage, server, key, models and prices', () => import('./commands/doctor')],
  ['manifest', 'inspect, pin and export what Garner has learned', () => import('./commands/manifest')],
  ['proxy', 'put Garner between any program and its vendors', () => import('./commands/proxy')],
  ['serve', 'run the server', () => import('./commands/serve')],
  ['keys', "manage API keys, straight on the server's database", () => import('./commands/keys')],
  ['accounts', "manage accounts, straight on the server's database", () => import('./commands/accounts')],
]

function toUsageError({ code, message }: CommanderError): UsageError {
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

/** Runs a command line, and returns the exit code: 0 for success, 1 for failure and 2 for wrong usage. */
export async function runProgram(args: string[], streams: Streams): Promise<number> {
  // What follows `--` is another program's command line.
  const own = args.includes('--') ? args.slice(0, args.indexOf('--')) : args
  const output = new Output(streams, own.includes('--json'))
  const program = new Command('garner')
    .description('Lowers LLM bills by learning where prompt caching pays.')
    .version(version)
    .option('--json', 'print { ok, data, diagnostics, nextActions }')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ writeOut: streams.stdout, writeErr: streams.stderr, outputError: () => {} })
    .exitOverride()

  try {
    for (const [name, description, load] of COMMANDS) {
      const command = program.command(name).description(description)
      // Loading every command's code would make each of them slow to start.
      if (own.includes(name)) (await load()).define(command, output)
    }
    await program.parseAsync(args, { from: 'user' })
  } catch (error) {
    if (!(error instanceof CommanderError)) output.fail(error)
    else if (error.exitCode !== 0) output.fail(toUsageError(error))
  }
  return output.exitCode
}
