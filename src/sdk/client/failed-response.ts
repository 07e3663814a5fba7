import { withDeadline } from '../../core/util/waiting'
import { mayRefuseField } from '../../vendors/formats/refusals'
import { cloneBody } from '../../vendors/streams/clone'

/** `fetch` resolves on the headers, so a body that stalls or never ends must not keep the response from the caller. */
const PATIENCE_MS = 5000
const MAX_CHARS = 1_000_000

async function readBodyStart(response: Response, signal: AbortSignal): Promise<string> {
  if (!(response.body instanceof ReadableStream)) return response.text()
  const reader = response.body.getReader()
  // Until this half is cancelled, the caller could not close the connection by cancelling theirs.
  const stop = () => void reader.cancel().catch(() => {})
  signal.addEventListener('abort', stop)
  const decoder = new TextDecoder()
  let text = ''
  while (text.length < MAX_CHARS) {
    const { done, value } = await reader.read()
    if (done) return text
    text += decoder.decode(value, { stream: true })
  }
  stop()
  return text
}

/** A failed response as the safety net reads it. The caller can still read the body. Never rejects. */
export async function readFailedResponse(response: Response): Promise<{ status: number; message?: string }> {
  const { status } = response
  if (!mayRefuseField(status)) return { status }
  const reading = withDeadline(PATIENCE_MS, (signal) => readBodyStart(cloneBody(response), signal), 'awaited')
  return { status, message: await reading.catch(() => undefined) }
}
