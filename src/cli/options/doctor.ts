import type { Command } from 'commander'
import type { Output } from '../output'
import { withSourceOptions } from './shared'

const NOTES = `
Run it in the application's folder, with the application's environment. It
can't see options that are set in code, and it changes nothing. The exit code
is 1 for a fault, and 0 if there are only warnings.`

export function addDoctor(program: Command, output: Output): void {
  withSourceOptions(program.command('doctor').description('check storage, server, key, models and prices'))
    .addHelpText('after', NOTES)
    .action(async (options) => output.show(await (await import('../commands/doctor')).doctor(options, output.json)))
}
