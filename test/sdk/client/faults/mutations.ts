import fc from 'fast-check'

/** The same on every run. Set FUZZ_SEED and FUZZ_SCALE to search further. */
export const seeded = (runs) => ({
  seed: Number(process.env.FUZZ_SEED ?? 20261221),
  numRuns: runs * Number(process.env.FUZZ_SCALE ?? 1),
})

const junk = fc.oneof(
  fc.constantFrom(
    undefined,
    null,
    true,
    0,
    -1,
    0.5,
    1e308,
    -1e308,
    '',
    ' ',
    'text',
    '\ud800',
    '\0',
    [],
    {},
    [[]],
    [null],
  ),
  fc.jsonValue({ maxDepth: 2 }),
)

/** Each replaces one value, removes it, repeats it, or puts another part of the same document in its place. */
export const mutations = fc.array(
  fc.record({
    at: fc.noBias(fc.nat()),
    from: fc.noBias(fc.nat()),
    how: fc.constantFrom('junk', 'junk', 'graft', 'twice'),
    junk,
  }),
  { maxLength: 3 },
)

function placesIn(owner) {
  if (typeof owner !== 'object' || owner === null) return []
  return Object.keys(owner).flatMap((key) => [[owner, key], ...placesIn(owner[key])])
}

const copyJson = (value) => JSON.parse(JSON.stringify(value ?? null))

/** A copy of a JSON document that is nearly right. Wholly random ones would be turned away at the door. */
export function mutated(document, changes) {
  const copy = copyJson(document)
  for (const { at, from, how, junk } of changes) {
    const places = placesIn(copy)
    const [owner, key] = places[at % places.length]
    const [source, sourceKey] = places[from % places.length]
    if (how === 'junk') owner[key] = structuredClone(junk)
    else if (how === 'graft') owner[key] = copyJson(source[sourceKey])
    else if (Array.isArray(owner)) owner.push(copyJson(owner[key]))
    else owner[key] = [copyJson(owner[key]), owner[key]]
  }
  return copyJson(copy)
}
