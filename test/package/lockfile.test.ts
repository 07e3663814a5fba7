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

test('each of those versions has a better-sqlite3', () => {
  const ranges = Object.keys(manifest.optionalDependencies).map((name) => packages[`node_modules/${name}`].engines.node)
  expect(semver.subset(manifest.engines.node, ranges.join(' || '))).toBe(true)
})
