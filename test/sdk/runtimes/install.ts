import { cpSync, existsSync, linkSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { checkout } from '../../../scripts/copy-checkout.mjs'
import { npm, readJson, run } from '../../package/support'

const HERE = join(checkout, 'test/sdk/runtimes')

export const findProgram = (name) => join(HERE, 'node_modules/.bin', name)

/** Installs a folder's packages, unless what is installed came from its present lockfile. */
export async function installPinned(folder) {
  const lockfile = readFileSync(join(folder, 'package-lock.json'), 'utf8')
  const stamp = join(folder, 'node_modules/.installed-from')
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lockfile) return
  await npm(folder, ['ci'])
  writeFileSync(stamp, lockfile)
}

/** Installs Next.js, Bun, Deno and workerd. */
export const installRuntimes = () => installPinned(HERE)

/** Builds the package from the sources as they are now, and leaves the checkout's own build alone. */
export async function buildPackage(folder) {
  const shipped = readJson(checkout, 'package.json').files.filter((path) => path !== 'dist')
  for (const name of ['src', 'package.json', 'tsconfig.json', 'tsup.config.ts', ...shipped])
    cpSync(join(checkout, name), join(folder, name), { recursive: true })
  symlinkSync(join(checkout, 'node_modules'), join(folder, 'node_modules'), 'junction')
  await run(folder, 'npm', ['run', 'build'], { NO_DTS: '1' })
  return folder
}

/** Hard links, since Next.js follows no symbolic link out of an application, and copying it takes long. */
function linkFolder(from, to) {
  mkdirSync(to, { recursive: true })
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [join(from, entry.name), join(to, entry.name)]
    if (entry.isDirectory()) linkFolder(source, target)
    else if (entry.isFile()) {
      try {
        linkSync(source, target)
      } catch {
        // The temporary folder is on another disk.
        cpSync(source, target)
      }
    }
  }
}

const listNeeds = ({ dependencies, optionalDependencies }) => Object.keys({ ...dependencies, ...optionalDependencies })

/** Adds packages that are installed under `root`, with all that they need, as `npm install` would. */
function addPackages(app, root, names) {
  for (const name of names) {
    const [source, target] = [join(root, 'node_modules', name), join(app, 'node_modules', name)]
    if (existsSync(target) || !existsSync(join(source, 'package.json'))) continue
    linkFolder(source, target)
    addPackages(app, root, listNeeds(readJson(source, 'package.json')))
  }
}

/** Makes an application of a folder in `apps`. It is outside the checkout, so it can find only what it has installed. */
export function createApp(name, app, built) {
  cpSync(join(HERE, 'apps', name), app, { recursive: true })
  cpSync(join(HERE, 'apps/ask.js'), join(app, 'ask.js'))
  const manifest = readJson(built, 'package.json')
  for (const path of [...manifest.files, 'package.json'])
    cpSync(join(built, path), join(app, 'node_modules', manifest.name, path), { recursive: true })
  const dependencies = { [manifest.name]: '*', '@anthropic-ai/sdk': '*' }
  writeFileSync(join(app, 'package.json'), JSON.stringify({ private: true, type: 'module', dependencies }))
  if (name === 'next') addPackages(app, HERE, ['next', 'react', 'react-dom'])
  addPackages(app, checkout, [...listNeeds(manifest), '@anthropic-ai/sdk'])
  return app
}
