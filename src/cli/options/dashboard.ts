import type { Command } from 'commander'
import type { Output } from '../output'
import { wholeNumber } from './parsers'

export function addDashboard(program: Command, output: Output): void {
  program
    .command('dashboard')
    .description('show costs, findings and prompts in a browser, from the local file')
    .option('--db <file>', "the local file (default: the SDK's, or GARNER_BUFFER_PATH)")
    .option('--port <number>', 'the port on 127.0.0.1 (default: a free one)', wholeNumber(0, 65_535))
    .option('--no-open', 'do not open a browser')
    .action(async (options) => (await import('../commands/dashboard')).dashboard(options, output))
}
