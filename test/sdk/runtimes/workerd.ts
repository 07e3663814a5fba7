import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'
import { findProgram } from './install'
import { createFolder, findFreePort, startProgram } from './support'

export type Bundle = { code: string; inputs: string[] }

/** Bundles with Wrangler's export conditions, but none of its polyfills. Wrangler itself needs Node 22. */
export async function bundleWorker(app, entry): Promise<Bundle> {
  const { outputFiles, metafile } = await build({
    absWorkingDir: app,
    entryPoints: [entry],
    bundle: true,
    format: 'esm',
    target: 'es2024',
    conditions: ['workerd', 'worker', 'browser'],
    external: ['node:*', 'cloudflare:*'],
    write: false,
    metafile: true,
  })
  return { code: outputFiles[0].text, inputs: Object.keys(metafile.inputs) }
}

/** The Worker can reach this machine and nothing else. */
export async function startWorker(code, env, compatibilityDate) {
  const folder = createFolder()
  const port = await findFreePort()
  const bindings = Object.entries(env).map(([name, value]) => `(name = "${name}", text = ${JSON.stringify(value)})`)
  const config = `
    using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js")],
          compatibilityDate = "${compatibilityDate}",
          compatibilityFlags = ["nodejs_compat"],
          bindings = [${bindings}],
        )),
        (name = "internet", network = (allow = ["local"])),
      ],
      sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
    );`
  writeFileSync(join(folder, 'worker.js'), code)
  writeFileSync(join(folder, 'config.capnp'), config)
  return startProgram(folder, [findProgram('workerd'), 'serve', '--verbose', 'config.capnp'], {}, port)
}
