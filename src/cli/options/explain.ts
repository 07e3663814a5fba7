import { type Command, InvalidArgumentError, Option } from 'commander'
import type { Output } from '../output'
import { withEditOptions, withSourceOptions } from './shared'

function addTag(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf('=')
  if (at < 1) throw new InvalidArgumentError('Expected NAME=VALUE.')
  return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) }
}

const EXAMPLES = `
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
    .addHelpText('after', EXAMPLES)
    .action(async (request, other, options) => {
      const paths = other === undefined ? [request] : [request, other]
      output.show(await (await import('../commands/explain')).explain(paths, options))
    })
}
