import { Readable } from 'node:stream'

type HeaderMap = Record<string, string | string[] | undefined>

/**
 * As much of a `Response` as the call path uses, around a Node stream. Garner listens to the bytes as their owner pipes
 * them. A web stream is slow to make, so there is one only once something asks for it, as a retry or memoization does.
 */
export class NodeResponse {
  readonly redirected = false
  private converted: Response | undefined

  constructor(
    readonly status: number,
    readonly headerMap: HeaderMap,
    readonly source: Readable,
  ) {
    // Listeners must not start the flow, and the stream may fail before its owner has begun to read.
    source.pause().on('error', () => {})
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300
  }

  /** If so, the bytes must be read from `body`, and no longer from `source`. */
  get isConverted(): boolean {
    return this.converted !== undefined
  }

  get headers(): Headers {
    return new Headers(Object.entries(this.headerMap).map(([name, value]) => [name, String(value)]))
  }

  get body(): Response['body'] {
    return this.convert().body
  }

  clone(): Response {
    return this.convert().clone()
  }

  json(): Promise<unknown> {
    return this.convert().json()
  }

  private convert(): Response {
    this.converted ??= new Response(Readable.toWeb(this.source) as ReadableStream)
    return this.converted
  }
}
