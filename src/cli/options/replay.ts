import { type Command, Option } from 'commander'
import type { Output } from '../output'
import { withEditOptions } from './shared'

const HELP = `
The log is JSON Lines, or a JSON array, of { "timestamp", "request" } with an optional "response",
or a Mooncake trace. It may be gzipped. No vendor is called, and your Garner data is left alone.

Examples:
  garner replay calls.jsonl
  garner replay trace.jsonl.gz --model claude-sonnet-4-6`

export function addReplay(program: Command, output: Output): void {
  const replay = program
    .command('replay')
    .description('simulate what Garner would save on a log of your calls')
    .argument('<file>', 'the log, or - for standard input')
    .option('--model <id>', "replace every call's model; a Mooncake trace needs one")
    .addOption(
      new Option('--time-unit <unit>', 'of numeric timestamps, where their size misleads').choices(['s', 'ms']),
    )
  withEditOptions(replay)
    .addHelpText('after', HELP)
    .action(async (file, options) =>
      output.show(await (await import('../commands/replay')).replay(file, options, output)),
    )
}
