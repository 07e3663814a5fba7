import { execFileSync, spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, statSync, symlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** Builds the package, since that is what users run. Gives the path of its entry. */
export function buildPackage(): string {
  const env = { ...process.env, NO_DTS: '1' }
  execFileSync('npm', ['run', '--silent', 'build', '--', '--silent'], { cwd: ROOT, env, stdio: 'inherit' })
  return join(ROOT, 'dist/index.js')
}

/** Bundles a revision's SDK against the installed packages, in a folder that lasts until this process ends. */
function buildRevision(revision: string): string {
  const folder = mkdtempSync(join(tmpdir(), 'garner-bench-'))
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }))
  const archive = join(folder, 'source.tar')
  const paths = ['src', 'package.json', 'tsconfig.json']
  const { status } = spawnSync('git', ['archive', '--output', archive, '--end-of-options', revision, ...paths], {
    cwd: ROOT,
  })
  if (status !== 0) throw new Error(`${revision} is neither a file nor a revision of this repository.`)
  execFileSync('tar', ['-xf', archive], { cwd: folder })
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction')
  buildSync({
    absWorkingDir: folder,
    entryPoints: ['src/index.ts'],
    outdir: 'dist',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    packages: 'external',
  })
  return join(folder, 'dist/index.js')
}

/** Takes the path of a built entry, or a git revision. Gives the path of an entry. */
export const findBuild = (name: string) =>
  statSync(name, { throwIfNoEntry: false })?.isFile() ? resolve(name) : buildRevision(name)
