import { finished, type Readable } from 'node:stream'
import { attempt } from '../../core/util/guard'

/** After the caller cancels a body, the rest of it may already be on its way, with the usage. */
const GRACE_MS = 200

const dependents = new WeakMap<object, object[]>()

/** Keeps `dependent` from being collected before `owner` is. */
export function keepAlive(owner: object, dependent: object): void {
  dependents.set(owner, [...(dependents.get(owner) ?? []), dependent])
}

/**
 * A clone that lives as long as its original. Some Node versions, such as 20.18 and 22.14, cancel the original's unread
 * body when a clone is collected.
 */
export function cloneBody<T extends { clone(): T }>(original: T): T {
  const clone = original.clone()
  keepAlive(original, clone)
  return clone
}

/**
 * Reads a response's text from a clone. A connection closes only once both halves are cancelled, so if the caller
 * cancels theirs, this soon stops too, and gives the text so far.
 */
export function readClonedText(response: Response): Promise<string> {
  const reader = (cloneBody(response).body as ReadableStream<Uint8Array>).getReader()
  let isReading = true
  let timer: NodeJS.Timeout | undefined
  const stopSoon = () => {
    if (isReading) timer = setTimeout(() => reader.cancel().catch(() => {}), GRACE_MS)
  }
  // `finished` sees a stream close without locking it. In runtimes where it fails, the clone is read to its end.
  attempt(() => finished(response.body as unknown as Readable, stopSoon))
  return readText(reader).finally(() => {
    isReading = false
    clearTimeout(timer)
  })
}

async function readText(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<string> {
  const chunks: Uint8Array[] = []
  for (let next = await reader.read(); !next.done; next = await reader.read()) chunks.push(next.value)
  return new TextDecoder().decode(Buffer.concat(chunks))
}
