import { type StdioOptions, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { constants } from 'node:os'
import { parseEnv } from 'node:util'
import { GarnerError } from '../../core/protocol/errors'
import { attempt } from '../../core/util/guard'
import { describeError } from '../../core/util/warnings'
import { type ProxyOptions, startProxy } from '../proxy'
import { buildEnvironment, planRedirects, type Redirect } from './environment'
import { forwardSignals } from './signals'

export interface RunOptions extends Omit<ProxyOptions, 'upstreams' | 'host' | 'token' | 'metricsToken'> {
  /** The program and its arguments. No shell reads them. */
  command: string[]
  /** Default: this process's own streams, so that a terminal stays a terminal. */
  stdio?: StdioOptions
  /** Default: this process's own. */
  env?: NodeJS.ProcessEnv
  /** Default: each vendor's base URL, so that its calls end up where they would have gone. */
  redirects?: Redirect[]
}

export interface RunResult {
  /** As a shell gives it: 128 and the signal's number, for a command that a signal ended. */
  exitCode: number
  signal: NodeJS.Signals | null
  /** The variables that pointed at the proxy. */
  variables: string[]
}

/** The command never ran. `exitCode` is what a shell would give. */
export class StartError extends GarnerError {
  override name = 'StartError'
  readonly exitCode: number

  constructor(program: string, cause: unknown) {
    const { code } = Object(cause)
    const reasons: Record<string, string> = {
      ENOENT: 'there is no such program. Check its name and PATH. For an alias or a pipeline, use sh -c "..."',
      EACCES: 'it is not an executable file. Name its interpreter first, or use chmod +x',
    }
    super(`Cannot run "${program}": ${reasons[code] ?? describeError(cause)}`, { code: 'COMMAND_NOT_STARTED', cause })
    this.exitCode = code === 'ENOENT' ? 127 : 126
  }
}

/** For requests of any process that the command left running. Its own ended with it. */
const DRAIN_MS = 2000

/** The variables of the files that dotenv and frameworks load in development. */
function readDotenv(): Record<string, string | undefined> {
  const read = (file: string) => attempt(() => parseEnv(readFileSync(file, 'utf8').replace(/^\uFEFF/, '')))
  return Object.assign({}, ...['.env', '.env.development', '.env.local', '.env.development.local'].map(read))
}

async function runCommand([program = '', ...args]: string[], env: NodeJS.ProcessEnv, stdio: StdioOptions) {
  const signals = forwardSignals((signal) => child?.kill(signal))
  let child: ReturnType<typeof spawn> | undefined
  try {
    child = spawn(program, args, { env, stdio })
    const [code, signal] = (await once(child, 'exit')) as [number, NodeJS.Signals | null]
    return { exitCode: signal ? 128 + constants.signals[signal] : code, signal }
  } catch (error) {
    throw new StartError(program, error)
  } finally {
    signals.stop()
  }
}

/** Runs a command with its vendor calls going through a proxy of its own. The caller closes `garner` afterwards. */
export async function runBehindProxy({ command, stdio = 'inherit', ...options }: RunOptions): Promise<RunResult> {
  const { env = process.env, logger = console } = options
  const redirects = options.redirects ?? planRedirects(env, readDotenv(), (message) => logger.warn(message))
  const upstreams = Object.fromEntries(redirects.map(({ upstream, url }) => [upstream, url]))
  const proxy = await startProxy({ ...options, upstreams })
  try {
    await options.garner.ready()
    const ending = await runCommand(command, buildEnvironment(env, redirects, proxy.url), stdio)
    return { ...ending, variables: redirects.map(({ variable }) => variable) }
  } finally {
    await proxy.close(DRAIN_MS)
  }
}
