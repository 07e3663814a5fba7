import { type Command, Option } from 'commander'
import type { Output } from '../output'
import { wholeNumber } from './shared'

export function addDashboard(program: Command, output: Output): void {
  program
    .command('dashboard')
    .description('show costs, findings and prompts in a browser')
    .addOption(new Option('--db <file>', "the local file (default: the SDK's, or GARNER_BUFFER_PATH)").conflicts('url'))
    .option('--url <url>', "open a server's own dashboard instead (default: GARNER_BASE_URL)")
    .option('--port <number>', 'the port on 127.0.0.1 (default: a free one)', wholeNumber(0, 65_535))
    .option('--no-open', 'do not open a browser')
    .action(async (options) => (await import('../commands/dashboard')).dashboard(options, output))
}
