import type { TraceRules } from '../../core/protocol/event'
import type { Finding, FindingCode } from '../../core/protocol/insights'
import type { HeldBackRepeats } from '../../core/protocol/optimization'
import { count, counted, formatTags } from '../../core/reports/figures'
import type { Hold } from './thinking'

type Words = Pick<Finding, 'message' | 'advice'>

const toMinutes = ({ short }: TraceRules) => Math.round(short.seconds / 60)

export const WORDS: Record<
  Exclude<FindingCode, 'MEMO_HELD_BACK' | 'REWRITE_HELD_BACK' | 'THOUGHT_DROPPED'>,
  (rules: TraceRules) => Words
> = {
  CHANGING_PREFIX: () => ({
    message: 'Something that changes, such as a clock or an id, stands ahead of stable text.',
    advice: 'Move the changing text to the end of the prompt, into a block or a message of its own.',
  }),
  SHUFFLED_TOOLS: () => ({
    message: 'The same tools come in different orders, and each order is cached apart.',
    advice: 'Sort the tools by name before you call.',
  }),
  TRIMMED_HISTORY: () => ({
    message: 'Earlier turns are dropped or edited from call to call, so the rest of the history is paid for again.',
    advice: 'Trim the history seldom and in large steps, and only append in between.',
  }),
  EXPIRED_IN_PAUSE: (rules) => ({
    message: 'The prompt comes back after its cache entry has expired.',
    advice: rules.long
      ? `Where you can, send these calls within ${toMinutes(rules)} minutes of one another.`
      : `Send these calls within ${toMinutes(rules)} minutes of one another, or use a model and API with a longer cache lifetime.`,
  }),
  BELOW_MINIMUM: ({ minTokens }) => ({
    message: `The part that repeats is shorter than the ${minTokens} tokens that this model will cache.`,
    advice: `Bring the stable opening past ${minTokens} tokens, with examples for instance, or use a model with a lower minimum.`,
  }),
  UNREAD_WRITES: () => ({
    message: 'Cache writes are paid for and never read.',
    advice:
      "Remove your own cache markers or pass callerMarkers: 'replace', and give the call its own tags so that Garner judges it alone.",
  }),
  CALLER_MARKERS_KEPT: () => ({
    message: "The request's own cache markers cost more than Garner's would, in a simulated replay of these calls.",
    advice: "Pass callerMarkers: 'replace', so that Garner drops those markers and places its own.",
  }),
  COLD_BURST: () => ({
    message: 'Parallel calls start before any of them has cached the prefix that they share.',
    advice: 'Send one call first, and the rest once its answer has begun.',
  }),
  STAGGER_OFF: () => ({
    message: 'Parallel calls from one process each pay for the prefix that they share, since none has cached it yet.',
    advice: 'Pass stagger: true, so that the first call writes it and the others wait briefly and read it.',
  }),
  KEEP_WARM_OFF: () => ({
    message:
      'The cache expires in pauses between these calls. Small requests that renew it (pings) would cost less than ' +
      'caching the prompt again or for longer, in a simulated replay.',
    advice:
      "Pass keepWarm in the call's options: a function that sends its params to the vendor, or true with g.fetch.",
  }),
  ORDER_HELD_BACK: () => ({
    message: 'A system block that changes stands ahead of stable ones, and Garner may not move it behind them.',
    advice:
      "Pass reorderSystem: true, but only if no block refers to another's position, as enclosing tags or " +
      '"the text above" do.',
  }),
  VENDOR_NOT_CACHING: () => ({
    message: 'The vendor reports no cache read where one was due.',
    advice: 'Check that no gateway drops cache fields or spreads these calls over accounts or regions.',
  }),
}

/** The wording for a fault that Garner already works around. */
export const HANDLED: Partial<Record<FindingCode, Words>> = {
  CHANGING_PREFIX: {
    message: 'A system block that changes stands ahead of stable ones, so Garner moves it behind them.',
    advice: 'Move it there yourself to keep the saving without reorderSystem.',
  },
  SHUFFLED_TOOLS: {
    message: 'The same tools come in different orders, so Garner sorts them.',
    advice: 'Sort the tools by name yourself to keep the saving where rewrites are off.',
  },
}

const REWRITES = {
  cut: { gain: 'A cut here would let the text before it be cached', byHand: 'Split the text into two blocks here' },
  tools: { gain: 'Sorting the tools would let them be cached', byHand: 'Sort the tools by name before you call' },
  system: {
    gain: 'Moving this changing block back would let the stable ones be cached',
    byHand: 'Put the block behind the stable ones',
  },
}

/** The advice names the site by its id, since another site may share its tags and would be put at risk. */
function adviseSingleTurn({ key, tags }: Hold): string {
  const condition = "If no later call ever sends this site's answers back"
  if (!key) return `${condition}, pass singleTurn: true on its calls.`
  const line = `${condition}, add sites: { 'site ${key}': { singleTurn: true } } to Garner's options.`
  const isTagged = Object.keys(tags).length > 0
  return isTagged ? `${line} The key ${JSON.stringify(formatTags(tags))} would cover every call so tagged.` : line
}

/** Advises `singleTurn` only where no call has had a follow-up. */
export function describeHeldBackRewrite(rewrite: keyof typeof REWRITES, hold: Hold): Words {
  const { gain, byHand } = REWRITES[rewrite]
  const followUps = `${count(hold.withoutFollowUp)} of the site's ${counted(hold.calls, 'call')} had no follow-up.`
  switch (hold.reason) {
    case 'option':
      return {
        message: `${gain}, but rewrites are off for this call.`,
        advice: `${byHand}, or allow it with rewrite: 'safe'.`,
      }
    case 'no-follow-ups':
      return {
        message: `${gain}, but the model binds thinking, so a follow-up would then need Garner. ${followUps}`,
        advice: `${adviseSingleTurn(hold)} Otherwise: ${byHand.toLowerCase()}.`,
      }
    case 'too-few-follow-ups':
      return {
        message: `${gain}, but the model binds thinking, and this site's follow-ups have not shown that it discards thoughts. ${followUps}`,
        advice: `${byHand}.`,
      }
    case 'thoughts-return':
      return {
        message: `${gain}, but the model binds thinking, and thoughts come back at this call site. ${followUps}`,
        advice: `${byHand}, or pass rewrite: 'always', under which a conversation needs Garner for all its turns.`,
      }
    case 'thought-dropped':
      return {
        message: `${gain}, but rewrites have stopped here since the vendor dropped a thought.`,
        advice: `${byHand}.`,
      }
  }
}

export const THOUGHT_DROPPED: Words = {
  message: "The vendor dropped a thought behind an edit of Garner's, so rewrites have stopped at this call site.",
  advice:
    "Send every turn of a conversation through workers that share one Garner file, or pass rewrite: 'never' here.",
}

const WHY_NOT_MEMOIZED: Record<HeldBackRepeats['reason'], string> = {
  sampling: 'it asks for sampling',
  'answers-differ': 'its answers differ',
  'calls-tools': 'its answer calls a tool',
  'links-out': 'it points at a URL or a file',
}

export const describeHeldBackMemo = (reason: HeldBackRepeats['reason']): Words => ({
  message: `The very same request repeats, and is not memoized because ${WHY_NOT_MEMOIZED[reason]}.`,
  advice: 'Pass memoize: true if one answer will do for every repeat.',
})
