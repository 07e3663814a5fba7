import { PermissionDeniedError } from '../../../core/protocol/errors'
import { createHttpClient } from '../../../core/protocol/management-calls'
import { resolveServer } from '../../../sdk/options/server'
import { Http } from '../../../sdk/sync/remote/http'
import { UsageError } from '../output'
import { findBufferPath, openFile } from './file'
import { type FileAccess, type Source, type SourceOptions, usesServer } from './source'

const TIMEOUT_MS = 20_000

function openServer({ url, key, allowInsecureHttp }: SourceOptions): Source {
  const { GARNER_BASE_URL, GARNER_API_KEY } = process.env
  const env = { GARNER_BASE_URL: url ?? GARNER_BASE_URL, GARNER_API_KEY: key ?? GARNER_API_KEY }
  const server = resolveServer({ allowInsecureHttp, timeout: TIMEOUT_MS, maxRetries: 1 }, env)
  if (!server || 'problem' in server) {
    const problem = (server?.problem ?? 'Give --url')
      .replace(/^GARNER_BASE_URL/, (name) => (url ? '--url' : name))
      .replace(/^GARNER_API_KEY/, (name) => (key ? '--key' : name))
      .replace('apiKey', '--key')
      .replace('allowInsecureHttp', '--allow-insecure-http')
    throw new UsageError(problem)
  }
  const http = new Http(server)
  // The SDK's requests never keep a process alive, and a command has nothing else that would.
  const keepAlive = setInterval(() => {}, TIMEOUT_MS)
  return {
    ...createHttpClient(http.fetchJson),
    kind: 'server',
    name: server.origin + server.path,
    catchUp: async () => {},
    publicKey: async () =>
      String((await http.fetchJson({ method: 'GET', path: '/v1/manifest/public-key' })).public_key),
    close: () => http.close().finally(() => clearInterval(keepAlive)),
  }
}

/** The key in the environment is often a worker's, which may not read reports, so the error says how to get one that may. */
function explainMissingScope(error: unknown): unknown {
  const scope = error instanceof PermissionDeniedError && /lacks the scope ([\w:]+)$/.exec(error.message)?.[1]
  if (!scope) return error
  const command = `garner keys create NAME --scopes ${scope}`
  const message = `The API key lacks the scope ${scope}. Make one that has it where the server runs, with "${command}", and give it as --key`
  return new PermissionDeniedError(message, { cause: error })
}

/** Opens the server or the file that the options name, for as long as `use` runs. A missing file is not created. */
export async function withSource<T>(
  options: SourceOptions,
  access: FileAccess,
  use: (source: Source) => Promise<T>,
): Promise<T> {
  const source = usesServer(options) ? openServer(options) : await openFile(findBufferPath(options), access)
  try {
    return await use(source)
  } catch (error) {
    throw explainMissingScope(error)
  } finally {
    await source.close()
  }
}
