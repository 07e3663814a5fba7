import { type Command, InvalidArgumentError, Option } from 'commander'
import { NotFoundError } from '../../../core/protocol/errors'
import type { CacheManifest } from '../../../core/protocol/manifest'
import { parseManifest } from '../../../core/protocol/schemas'
import type { Json } from '../../../core/util/json'
import { describeError } from '../../../core/util/warnings'
import { explainPlan } from '../../../sdk/client/explain'
import { Preparer } from '../../../sdk/client/prepare'
import { type CheckedOptions, mergeCallOptions } from '../../../sdk/options/call-options'
import { resolveSettings } from '../../../sdk/options/garner-options'
import { detect, type Route, UNKNOWN } from '../../../vendors/routing/detect'
import { type Explained, findDivergence } from '../explain/divergence'
import { badRequestFile, readRequest } from '../explain/request-file'
import { formatDivergence, formatExplanation } from '../explain/text'
import { withEditOptions, withSourceOptions } from '../options'
import { type Diagnostic, joinSections, type Outcome, type Output, UsageError, warning } from '../output'
import { withSource } from '../sources/open'
import type { SourceOptions } from '../sources/source'

interface ExplainOptions
  extends SourceOptions,
    Pick<CheckedOptions, 'singleTurn' | 'rewrite' | 'reorderSystem' | 'callerMarkers'> {
  provider?: string
  model?: string
  tag?: Record<string, string>
}

interface Input {
  path: string
  request: Json
  route: Route
}

function readCallOptions(options: ExplainOptions): CheckedOptions {
  const { tag, singleTurn, rewrite, reorderSystem, callerMarkers, provider } = options
  try {
    return mergeCallOptions({}, { tags: tag, singleTurn, rewrite, reorderSystem, callerMarkers, provider })
  } catch (error) {
    throw new UsageError(describeError(error).replace(/^Garner: (call options\.)?/, ''))
  }
}

async function readInput(path: string, { model, provider }: ExplainOptions): Promise<Input> {
  const written = await readRequest(path)
  const request = model ? { ...written, ['modelId' in written ? 'modelId' : 'model']: model } : written
  const hints = { models: {}, providerMap: {}, defaultProvider: undefined, namedModels: new Map(), url: undefined }
  const route = detect(request, { ...hints, provider })
  if (route && route.provider !== UNKNOWN) return { path, request, route }
  const needs = 'It needs messages, input or contents, and a model that Garner knows: see --model and --provider'
  throw badRequestFile(path, `is not a request that Garner would change. ${needs}`)
}

/** A request can be explained with no manifest, so a source that fails is an error only if the user named it. */
async function loadManifests(options: SourceOptions, inputs: Input[], diagnostics: Diagnostic[]) {
  const manifests = new Map<Route, CacheManifest>()
  try {
    await withSource(options, 'copy', async (source) => {
      for (const { route } of inputs) {
        const manifest = parseManifest((await source.manifest.get(route.provider, route.model)).data)
        if (manifest.policy) manifests.set(route, manifest)
      }
    })
  } catch (error) {
    if (options.db !== undefined || options.url !== undefined || options.key !== undefined) throw error
    const message = `Explained with no manifest: ${describeError(error)}`
    if (!(error instanceof NotFoundError)) diagnostics.push(warning('NO_MANIFEST', message))
  }
  return manifests
}

async function explain(path: string, other: string | undefined, options: ExplainOptions): Promise<Outcome> {
  const callOptions = readCallOptions(options)
  const inputs = [await readInput(path, options)]
  if (other !== undefined) inputs.push(await readInput(other, options))
  const diagnostics: Diagnostic[] = []
  const manifests = await loadManifests(options, inputs, diagnostics)

  const preparer = new Preparer(resolveSettings({}, process.env))
  const all = inputs.map(({ path, request, route }): Explained & { path: string } => {
    try {
      const prepared = preparer.prepare(request, route, manifests.get(route), callOptions)
      return { path, request, prepared, explanation: explainPlan(prepared) }
    } catch (error) {
      throw badRequestFile(path, `could not be read as a request: ${describeError(error)}`)
    }
  })
  const [first, second] = all
  const divergence = first && second && (await findDivergence([first, second], [first.path, second.path]))
  const sections = all.map(({ path, explanation }) => formatExplanation(path, explanation))
  if (divergence) sections.push(formatDivergence(divergence))
  return {
    data: { ...first?.explanation, ...(second && { other: second.explanation, parting: divergence }) },
    lines: joinSections(sections),
    diagnostics,
  }
}

function addTag(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf('=')
  if (at < 1) throw new InvalidArgumentError('Expected NAME=VALUE.')
  return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) }
}

const HELP = `
The plan is that of a process that has just started, with the stored manifest
if there is one. No vendor is called, and nothing is recorded. If the
application has a hash secret, set GARNER_HASH_SECRET to it.

Examples:
  garner explain request.json --tag feature=search
  garner explain monday.json tuesday.json`

export function define(command: Command, output: Output): void {
  command
    .argument('<request>', "a JSON file with the request, as the vendor's SDK takes it")
    .argument('[other]', 'a second one, to compare')
    .option('--tag <name=value>', "a tag of the call's; may be repeated", addTag)
    .option('--model <id>', "use this model in place of the request's")
    .option('--provider <name>', 'where the call goes, if the model does not show it')
    .option('--single-turn', 'no later call carries the answer')
    .addOption(new Option('--rewrite <mode>', 'as the SDK option').choices(['never', 'safe', 'always']))
  withSourceOptions(withEditOptions(command)).addHelpText('after', HELP).action(output.showing(explain))
}
