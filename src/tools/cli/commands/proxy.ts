import { setFlagsFromString } from 'node:v8'
import type { Command } from 'commander'
import { attempt } from '../../../core/util/guard'
import { Garner } from '../../../sdk/client/garner'
import { loadConfig } from '../../config'
import { BUILT_IN_UPSTREAMS, startProxy } from '../../proxy'
import { isLoopback } from '../../proxy/access'
import { configOption, fileOption, wholeNumber } from '../options'
import { type Output, printable, UsageError, warning } from '../output'
import { findBufferPath } from '../sources/file'
import { waitForSignal } from '../stop-signal'

interface ProxyFlags {
  port: number
  host: string
  upstream?: string[]
  db?: string
  config?: string
}

const DEFAULT_PORT = 8701
const PLAIN_HTTP =
  "The proxy speaks plain HTTP beyond this machine, and vendors' keys pass through it. Put TLS in front"

/** Commander's own error would quote the value, which may hold a key. */
function splitUpstream(flag: string): [name: string, url: string] {
  const [, name, url] = /^([^=:/]+)=(.*)$/.exec(flag) ?? []
  if (name === undefined || url === undefined) throw new UsageError('Write --upstream as NAME=URL')
  return [name, url]
}

/** Prompts are large and short-lived. By default V8 lets such garbage grow to four times the live heap. */
function collectGarbageSooner(): void {
  const isChosen = process.execArgv.some((flag) => /^--heap.growing.percent/.test(flag))
  if (!isChosen) attempt(() => setFlagsFromString('--heap-growing-percent=60'))
}

async function proxy({ port, host, upstream = [], db, config }: ProxyFlags, output: Output) {
  collectGarbageSooner()
  const upstreams = { ...BUILT_IN_UPSTREAMS, ...Object.fromEntries(upstream.map(splitUpstream)) }
  const logger = { warn: (message: string) => output.streams.stderr(`${printable(message)}\n`) }
  const file = db === undefined ? {} : { bufferPath: findBufferPath({ db }) }
  const garner = new Garner({ ...loadConfig(config), ...file, logger })
  try {
    const { GARNER_PROXY_TOKEN: token, GARNER_METRICS_TOKEN: metricsToken } = process.env
    const { url, close } = await startProxy({ garner, upstreams, host, port, token, metricsToken, logger })
    const stopped = waitForSignal()
    await garner.ready()
    output.show({
      data: { url, upstreams },
      lines: [
        `Garner's proxy is listening on ${url}`,
        ...Object.entries(upstreams).map(([name, target]) => `  ${url}/${name} goes to ${target}`),
      ],
      diagnostics: isLoopback(host) ? [] : [warning('PLAIN_HTTP', PLAIN_HTTP)],
      nextActions: [
        `Point a client at it: ANTHROPIC_BASE_URL=${url}/anthropic OPENAI_BASE_URL=${url}/openai/v1`,
        `If the client has a Garner of its own, also set GARNER_PROXY_URL=${url}`,
      ],
    })
    await stopped
    // A stream may outlast the time that a supervisor allows, so the events so far are stored without waiting for it.
    await Promise.all([close(), garner.flush()])
  } finally {
    await garner.close()
  }
}

export function define(command: Command, output: Output): void {
  const collect = (value: string, earlier: string[] = []) => [...earlier, value]
  command
    .option('--port <number>', 'the port, or 0 for a free one', wholeNumber(0, 65_535), DEFAULT_PORT)
    .option('--host <address>', 'the address to listen on; beyond loopback it needs GARNER_PROXY_TOKEN', '127.0.0.1')
    .option('--upstream <name=url>', 'send /NAME/rest to URL/rest; may be repeated', collect)
    .addOption(fileOption())
    .addOption(configOption())
    .action((flags) => proxy(flags, output))
}
