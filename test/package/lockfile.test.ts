import semver from 'semver'
import { expect, test } from 'vitest'
import { checkout } from '../../scripts/copy-checkout.mjs'
import { readJson } from './support'

const manifest = readJson(checkout, 'package.json')
const { '': root, ...packages } = readJson(checkout, 'package-lock.json').packages
const locked = Object.entries(packages)

test('the lockfile matches package.json', () => {
  for (const field of ['dependencies', 'optionalDependencies', 'devDependencies', 'peerDependencies', 'engines'])
    expect(root[field]).toEqual(manifest[field])
})

test('every package comes from the public registry, with a checksum', () => {
  const isPublic = ({ resolved }) => resolved === undefined || resolved.startsWith('https://registry.npmjs.org/')
  expect(locked.filter(([, entry]) => !isPublic(entry) || !entry.integrity)).toEqual([])
})

/** The paths of the packages that do not claim to run on all of these Node versions. */
const unfitFor = (range, entries) =>
  entries.filter(([, { engines }]) => !semver.subset(range, engines?.node ?? '*')).map(([path]) => path)

test('whatever users must install runs on every Node that `engines` names', () => {
  const required = locked.filter(([, { dev, devOptional, optional }]) => !dev && !devOptional && !optional)
  expect(required.length).toBeGreaterThanOrEqual(Object.keys(manifest.dependencies).length)
  expect(unfitFor(manifest.engines.node, required)).toEqual([])
})

// npm skips an optional package whose `engines` in the lockfile leave out the running Node. The package's own range is
// wider, so after updating it, narrow the lockfile's again. Otherwise a git install compiles it just to build Garner.
test('a clone installs better-sqlite3 only on a Node with no SQLite of its own', () => {
  const { node } = packages['node_modules/better-sqlite3'].engines
  const versions = ['20.18.1', '22.12.0', '22.13.0', '24.0.0']
  expect(versions.filter((version) => semver.satisfies(version, node))).toEqual(['20.18.1', '22.12.0'])
})
