import type { ServerResponse } from 'node:http'
import { Readable } from 'node:stream'
import { NodeResponse } from '../../vendors/streams/node-response'
import { type HeaderMap, toClientHeaders } from './headers'

/** `fetch` has decompressed the body, but leaves the headers that describe it as it was sent. */
function readWebHeaders({ headers }: Response): HeaderMap {
  const { 'content-encoding': _encoding, 'content-length': _length, ...rest } = Object.fromEntries(headers)
  return { ...rest, 'set-cookie': headers.getSetCookie() }
}

function openBody(answer: NodeResponse | Response): Readable {
  if (answer instanceof NodeResponse && !answer.isConverted) return answer.source
  return answer.body ? Readable.fromWeb(answer.body) : Readable.from([])
}

/** Writes an answer to the client as it arrives, and no faster than the client reads. */
export function relay(answer: NodeResponse | Response, response: ServerResponse): void {
  const body = openBody(answer)
  if (body.errored) throw body.errored
  const headers = answer instanceof NodeResponse ? answer.headerMap : readWebHeaders(answer)
  response.writeHead(answer.status, toClientHeaders(headers))
  // A model may think for minutes before its first event, and the client is waiting for the status.
  if (body.readableLength === 0) response.flushHeaders()
  // The client gets what did arrive, and then a broken connection, so it can't take a part for the whole.
  body.on('error', () => response.socket?.destroySoon())
  body.pipe(response)
}
