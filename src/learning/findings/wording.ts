import type { TraceRules } from '../../core/protocol/event'
import type { Finding, FindingCode } from '../../core/protocol/insights'
import type { HeldBackRepeats } from '../../core/protocol/optimization'
import { count, counted, duration, formatTags } from '../../core/reports/figures'
import type { Hold } from './thinking'

type Words = Pick<Finding, 'message' | 'advice'>

/** What the words of a finding depend on. */
export interface Subject {
  rules: TraceRules
  /** Undefined for a pool of unrelated prompts, which no key for `sites` can tell apart. */
  site: string | undefined
  tags: Record<string, string>
  place: string
  /** The names of the settings that changed, if any did. */
  setting: string
}

/** These are set by a site's id, since another site may share its tags and would be put at risk. */
const RISKY_OPTIONS = ['singleTurn', 'rewrite', 'reorderSystem', 'memoize']

/** Gives the line that sets one option at a call site. It is JSON, so that it fits both code and the config file. */
function setOption({ site, tags }: Subject, name: string, value: string | true): string {
  const option = `{ "${name}": ${JSON.stringify(value)} }`
  if (!site) return `make these calls as g.call(params, send, ${option}), or through g.with(${option}).fetch`
  const isNamedByTags = !RISKY_OPTIONS.includes(name) && !Object.values(tags).some((tag) => tag.includes(', '))
  const key = JSON.stringify((isNamedByTags && formatTags(tags)) || `site ${site}`)
  return `add "sites": { ${key}: ${option} } to the options of new Garner(), or to garner.config.json`
}

const SORT_TOOLS =
  'Sort the tools before you call: tools.sort((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1))'
const SPLIT_TEXT = "Send the text as two blocks: [{ type: 'text', text: stable }, { type: 'text', text: changing }]"

const CHANGING_TEXT: Words = {
  message:
    'Text that changes, such as a clock or an id, comes before text that does not. The cache matches a prompt only ' +
    'up to its first difference, so all that follows is paid for again.',
  advice:
    'Move the changing text to the newest message, and leave it there in later turns: ' +
    "messages.push({ role: 'user', content: changingText + '\\n\\n' + question })",
}

const CHANGING_TOOL: Words = {
  message:
    'A tool is added, removed or reworded between calls. Tools come first in the cache, so the whole prompt is paid for again.',
  advice:
    'Send the same tools on every call, built once: const TOOLS = Object.freeze(buildTools()). ' +
    "Put whatever varies, such as a date or a list of files, in the newest message or in the tool's result.",
}

export const WORDS: Record<
  Exclude<FindingCode, 'MEMO_HELD_BACK' | 'REWRITE_HELD_BACK' | 'THOUGHT_DROPPED'>,
  (subject: Subject) => Words
> = {
  CHANGING_PREFIX: ({ place }) => (place.startsWith('tool') ? CHANGING_TOOL : CHANGING_TEXT),
  SETTING_CHANGED: ({ setting }) => ({
    message: `A change of ${setting} between calls empties the vendor's cache, so the prompt is paid for again.`,
    advice:
      `Choose ${setting} once for each conversation or shared prompt, and send the same on every call: ` +
      'const params = { ...settingsOfFirstCall, messages }',
  }),
  SHUFFLED_TOOLS: () => ({
    message:
      'The same tools come in different orders. Each new order misses the cache, and pays for the whole prompt again.',
    advice: SORT_TOOLS,
  }),
  TRIMMED_HISTORY: () => ({
    message: 'Earlier turns are dropped or edited from call to call, so the rest of the history is paid for again.',
    advice:
      'Only append to the history, and trim it seldom and in large steps: if (messages.length > 40) messages.splice(0, 20)',
  }),
  EXPIRED_IN_PAUSE: ({ rules: { short, long } }) => ({
    message: `The vendor forgets a cached prompt after ${duration(short.seconds)} without use, and this one comes back later.`,
    advice:
      `Where you can, send these calls within ${duration(short.seconds)} of one another` +
      (long ? '.' : ', or use a model and API with a longer cache lifetime.'),
  }),
  BELOW_MINIMUM: ({ rules: { minTokens } }) => ({
    message: `The part that repeats is paid for in full, since this model caches nothing shorter than ${minTokens} tokens.`,
    advice:
      `Bring the stable opening past ${minTokens} tokens, for instance with worked examples: ` +
      "system: instructions + '\\n\\n' + examples",
  }),
  UNREAD_WRITES: (subject) => ({
    message:
      'These requests ask the vendor to cache text, through their own cache markers or its default. That costs extra, ' +
      'and no later call reads it.',
    advice: `Let Garner decide what to cache: ${setOption(subject, 'callerMarkers', 'replace')}.`,
  }),
  CALLER_MARKERS_KEPT: (subject) => ({
    message:
      'These requests have their own cache markers, which tell the vendor what to cache and for how long. ' +
      "Garner's would cost less, in a simulated replay of these calls.",
    advice: `Let Garner drop those markers and place its own: ${setOption(subject, 'callerMarkers', 'replace')}.`,
  }),
  COLD_BURST: () => ({
    message: 'Parallel calls each pay in full for the text that they share, since none of them has cached it yet.',
    advice:
      'Send one call first, and then the rest: await send(first); await Promise.all(rest.map((each) => send(each)))',
  }),
  STAGGER_OFF: (subject) => ({
    message:
      'Parallel calls from one process each pay in full for the text that they share, since none has cached it yet.',
    advice: `Let the others wait up to 10 seconds for the first to cache it: ${setOption(subject, 'stagger', true)}.`,
  }),
  KEEP_WARM_OFF: (subject) => ({
    message:
      `The vendor forgets a cached prompt after ${duration(subject.rules.short.seconds)} without use, and these calls pause ` +
      'for longer. A ping resends the prompt during a pause and asks for no answer, which keeps it cached at the price ' +
      'of a read. Pings would cost less than caching it again or for longer, in a simulated replay.',
    advice:
      'With g.call, pass the function that sends a request: g.call(params, send, { keepWarm: send }). ' +
      `With g.fetch or the proxy, ${setOption(subject, 'keepWarm', true)}.`,
  }),
  ORDER_HELD_BACK: (subject) => ({
    message:
      'A system block that changes comes before stable ones, so those are paid for again. Garner may not move it behind them.',
    advice:
      'Put it last: system: [...stableBlocks, changingBlock]. Or, if no block refers to the position of another, ' +
      `as enclosing tags or "the text above" do, ${setOption(subject, 'reorderSystem', true)}.`,
  }),
  VENDOR_NOT_CACHING: () => ({
    message: 'The vendor bills in full for text that it had just been asked to cache, more often than chance explains.',
    advice:
      'Check that no gateway drops cache fields or spreads these calls over accounts or regions. ' +
      'To test the route with a few small calls, run: npx garner verify',
  }),
  UNEXPLAINED: () => ({
    message: 'Text that had just been sent is paid for again, and Garner cannot tell why.',
    advice:
      'Save two requests that follow one another, and see what each caches: npx garner explain first.json second.json',
  }),
}

/** The wording for what Garner deals with by itself. */
export const HANDLED: Partial<Record<FindingCode, () => Words>> = {
  CHANGING_PREFIX: () => ({
    message: 'A system block that changes comes before stable ones, so Garner moves it behind them.',
    advice: 'To keep the saving without Garner, put it last yourself: system: [...stableBlocks, changingBlock]',
  }),
  SHUFFLED_TOOLS: () => ({
    message: 'The same tools come in different orders, so Garner sorts them.',
    advice: `Nothing is needed while Garner does so. ${SORT_TOOLS}`,
  }),
  UNREAD_WRITES: () => ({
    message: 'Garner asked the vendor to cache text, which costs extra, and no later call read it.',
    advice:
      'Your code is not at fault, and Garner learns from this. It learns sooner if unrelated calls have tags of their own: ' +
      "g.call(params, send, { tags: { feature: 'search' } })",
  }),
}

const REWRITES = {
  cut: {
    gain: 'Stable text shares a block with text that changes, so it is paid for again. Garner could split the block here',
    byHand: SPLIT_TEXT,
  },
  tools: {
    gain: 'The same tools come in different orders, and each new order misses the cache. Garner could sort them',
    byHand: SORT_TOOLS,
  },
  system: {
    gain: 'This block changes, so the stable ones behind it are paid for again. Garner could move it back',
    byHand: 'Put the block last: system: [...stableBlocks, changingBlock]',
  },
}

const BINDS_THINKING = "but this model's reasoning is valid only behind the exact prompt that it was made for"

/** Advises `singleTurn` only where no call has had a follow-up. */
export function describeHeldBackRewrite(rewrite: keyof typeof REWRITES, hold: Hold, subject: Subject): Words {
  const { gain, byHand } = REWRITES[rewrite]
  const followUps = `${count(hold.withoutFollowUp)} of the site's ${counted(hold.calls, 'call')} had no follow-up.`
  switch (hold.reason) {
    case 'option':
      return {
        message: `${gain}, but rewrites are off for this call.`,
        advice: `${byHand}. Or allow rewrites: rewrite: 'safe'`,
      }
    case 'no-follow-ups':
      return {
        message: `${gain}, ${BINDS_THINKING}, so a follow-up would then need Garner. ${followUps}`,
        advice: `${byHand}. Or, if no later call ever sends this site's answers back, ${setOption(subject, 'singleTurn', true)}.`,
      }
    case 'too-few-follow-ups':
      return { message: `${gain}, ${BINDS_THINKING}, and follow-ups may send it back. ${followUps}`, advice: byHand }
    case 'thoughts-return':
      return {
        message: `${gain}, ${BINDS_THINKING}, and this site sends it back. ${followUps}`,
        advice: `${byHand}. Or, if every turn of a conversation goes through Garner, ${setOption(subject, 'rewrite', 'always')}.`,
      }
    case 'thought-dropped':
      return {
        message: `${gain}, but it has stopped doing so here since the vendor dropped some reasoning.`,
        advice: byHand,
      }
  }
}

export const THOUGHT_DROPPED: Words = {
  message:
    "The vendor dropped the model's earlier reasoning after Garner split or reordered a prompt, so rewrites have stopped at this call site.",
  advice:
    'Send every turn of a conversation through workers that share one Garner file, or turn rewrites off: ' +
    "g.call(params, send, { rewrite: 'never' })",
}

const WHY_NOT_MEMOIZED: Record<HeldBackRepeats['reason'], string> = {
  sampling: 'it asks for sampling',
  'answers-differ': 'its answers differ',
  'calls-tools': 'its answer calls a tool',
  'links-out': 'it points at a URL or a file',
}

export const describeHeldBackMemo = (reason: HeldBackRepeats['reason'], subject: Subject): Words => ({
  message: `The very same request repeats. Garner could reuse the first answer, but holds back because ${WHY_NOT_MEMOIZED[reason]}.`,
  advice: `If one answer will do for every repeat, ${setOption(subject, 'memoize', true)}.`,
})
