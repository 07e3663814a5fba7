/**
 * The defaults, and each opt-in with the terms that its documentation states.
 *
 * - `options` go to the constructor, and `callOptions(site)` to each call.
 * - `changes` are the options that a deploy may lay over them.
 * - `comesFrom` are the options under which conversations may have begun before the first deploy.
 * - `needsGarner` keeps Garner on, and every worker on one file.
 * - `mayReorder` makes the model blind to the order of system blocks.
 * - `favouredPrompt` is the kind of prompt that the option acts on, which half of the sites then have.
 * - `shows` is what must have happened in some program, or the test has proved nothing. `never` must not happen.
 */

const HARMLESS = [
  { rewrite: 'never' },
  { hashSecret: 'a secret that is new with this deploy' },
  { maxMarkers: 1 },
  { callerMarkers: 'replace' },
  { stagger: true },
]

const setting = (name, fields) => ({
  name,
  options: {},
  callOptions: (_site) => ({}),
  changes: [...HARMLESS, { mode: 'observe' }],
  comesFrom: [{ enabled: false }],
  needsGarner: false,
  mayReorder: false,
  favouredPrompt: 'customer last',
  never: [],
  ...fields,
})

const isSingleTurn = (site) => site.followUps === 'none'

export const SETTINGS = [
  setting('defaults', { shows: ['edits', 'cuts that bind', 'thoughts kept', 'thoughts lost'] }),
  setting("rewrite: 'always'", {
    options: { rewrite: 'always' },
    changes: [...HARMLESS, { rewrite: 'safe' }, { reorderSystem: false }],
    // Its terms ask that every conversation be on record, and one that began without Garner is not.
    comesFrom: [{ rewrite: 'never', reorderSystem: false }, { mode: 'observe' }],
    needsGarner: true,
    mayReorder: true,
    shows: ['cuts before a thought', 'thoughts kept', 'thoughts lost'],
  }),
  setting('singleTurn', { callOptions: (site) => ({ singleTurn: isSingleTurn(site) }), shows: ['cuts that bind'] }),
  setting('sites', {
    options: { sites: { 'turns=one': { singleTurn: true } } },
    callOptions: (site) => ({ tags: { turns: isSingleTurn(site) ? 'one' : 'many' } }),
    shows: ['cuts that bind'],
  }),
  setting('reorderSystem', {
    options: { reorderSystem: true },
    mayReorder: true,
    favouredPrompt: 'customer first',
    shows: ['moved blocks'],
  }),
  setting("callerMarkers: 'replace'", {
    options: { callerMarkers: 'replace' },
    changes: [...HARMLESS, { callerMarkers: 'keep' }],
    shows: ['replaced markers'],
  }),
  setting('stagger', { options: { stagger: true }, shows: ['holds'] }),
  setting('keepWarm', { callOptions: () => ({ keepWarm: true }), shows: ['pings'] }),
  setting('memoize', { callOptions: () => ({ memoize: true }), shows: ['memoized answers'] }),
  setting('observe mode', {
    options: { mode: 'observe', rewrite: 'always', callerMarkers: 'replace', stagger: true },
    callOptions: () => ({ keepWarm: true }),
    changes: HARMLESS,
    shows: ['observed calls'],
    never: ['edits', 'holds', 'pings'],
  }),
]
