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
import { type Diagnostic, joinSections, type Outcome, UsageError, warning } from '../output'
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

export async function explain(paths: string[], options: ExplainOptions): Promise<Outcome> {
  const callOptions = readCallOptions(options)
  const inputs: Input[] = []
  for (const path of paths) inputs.push(await readInput(path, options))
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
  const divergence = first && second && findDivergence([first, second])
  const sections = all.map(({ path, explanation }) => formatExplanation(path, explanation))
  if (divergence) sections.push(formatDivergence(divergence))
  return {
    data: { ...first?.explanation, ...(second && { other: second.explanation, parting: divergence }) },
    lines: joinSections(sections),
    diagnostics,
  }
}
