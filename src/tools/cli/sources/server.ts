import { createHttpClient } from '../../../core/protocol/management-calls'
import { resolveServer } from '../../../sdk/options/server'
import { Http } from '../../../sdk/sync/remote/http'
import { UsageError } from '../output'
import type { Source, SourceOptions } from './source'

const TIMEOUT_MS = 20_000

export function openServer({ url, key, allowInsecureHttp }: SourceOptions): Source {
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
