import { PermissionDeniedError } from '../../../core/protocol/errors'
import { findBufferPath, openFile } from './file'
import { openServer } from './server'
import { type FileAccess, type Source, type SourceOptions, usesServer } from './source'

/** The key at hand is often a worker's, which may not read reports, so the error says how to get one that may. */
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
