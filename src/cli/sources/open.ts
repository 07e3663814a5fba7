import { findBufferPath, openFile } from './file'
import { openServer } from './server'
import { type FileAccess, type Source, type SourceOptions, usesServer } from './source'

/** Opens the server or the file that the options name, for as long as `use` runs. A missing file is not created. */
export async function withSource<T>(
  options: SourceOptions,
  access: FileAccess,
  use: (source: Source) => Promise<T>,
): Promise<T> {
  const source = usesServer(options) ? openServer(options) : await openFile(findBufferPath(options), access)
  try {
    return await use(source)
  } finally {
    await source.close()
  }
}
