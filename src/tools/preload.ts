import { attempt } from '../core/util/guard'
import { asObject } from '../core/util/json'
import { describeError, toLogLine } from '../core/util/warnings'
import { findAnyEnclosingCall } from '../sdk/client/enclosing-call'
import { Garner } from '../sdk/client/garner'
import { isProxyUrl } from '../sdk/client/own-proxy'
import { findConfigFile, loadConfig } from './config'

/** How long a program that has finished waits for a server to take its events. The rest stay in the buffer. */
const LAST_FLUSH_MS = 2000

/** The proxy that GARNER_PROXY_URL names counts such a request itself. */
const goesToProxy = (input: Parameters<typeof fetch>[0]) =>
  attempt(() => isProxyUrl(String(asObject(input).url ?? input)))

function replaceGlobalFetch(): void {
  const file = findConfigFile()
  // A child process may start in another folder, and must not fall back on the default options there.
  if (file) process.env.GARNER_CONFIG = file
  const options = loadConfig(file)
  // GARNER_DISABLED is the off switch, so a file's `true` must not override it.
  const garner = new Garner({ ...options, enabled: options.enabled === false ? false : undefined })
  const inner = globalThis.fetch
  const counted = garner.wrapFetch(inner)
  // The program can't call `flush`, and its machine may be gone before a later run could send the events.
  let needsLastFlush = !!(options.baseUrl ?? process.env.GARNER_BASE_URL)

  globalThis.fetch = function fetch(...args) {
    // The program's own Garner knows the call's options, such as its privacy, so it takes the request.
    const call = findAnyEnclosingCall()
    if (call) return call.owner.takeRequest(args, inner, call.options)
    if (goesToProxy(args[0])) return inner(...args)
    if (needsLastFlush) process.once('beforeExit', () => void garner.flush(LAST_FLUSH_MS))
    needsLastFlush = false
    return counted(...args)
  }
}

/**
 * Sends the global `fetch` through a Garner with the config file's options. If the file is wrong, the program runs
 * without Garner. The default options can't stand in, since the file may have asked for privacy, or for no edits.
 */
export function preload(): void {
  try {
    replaceGlobalFetch()
  } catch (error) {
    console.warn(toLogLine(`Garner is off, so calls go out untouched and are not counted. ${describeError(error)}`))
  }
}
