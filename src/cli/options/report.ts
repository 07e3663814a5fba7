import { type Command, InvalidArgumentError } from 'commander'
import type { Output } from '../output'
import { withSourceOptions } from './shared'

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

const EXAMPLES = `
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
    .addHelpText('after', EXAMPLES)
    .action(async (options) => (await import('../commands/report')).report(options, output))
}
