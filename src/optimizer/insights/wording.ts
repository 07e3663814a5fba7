import type { TraceRules } from '../../protocol/event'
import type { Finding, FindingCode } from '../../protocol/insights'
import type { HeldBackRepeats } from '../../protocol/optimization'

type Words = Pick<Finding, 'message' | 'advice'>

const minutesOf = ({ short }: TraceRules) => Math.round(short.seconds / 60)

export const WORDS: Record<Exclude<FindingCode, 'MEMO_HELD_BACK'>, (rules: TraceRules) => Words> = {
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
      ? `Where you can, send these calls within ${minutesOf(rules)} minutes of one another.`
      : `Send these calls within ${minutesOf(rules)} minutes of one another, or use a model and API with a longer cache lifetime.`,
  }),
  BELOW_MINIMUM: ({ minTokens }) => ({
    message: `The part that repeats is shorter than the ${minTokens} tokens that this model will cache.`,
    advice: `Bring the stable opening past ${minTokens} tokens, with examples for instance, or use a model with a lower minimum.`,
  }),
  UNREAD_WRITES: () => ({
    message: 'Cache writes are paid for and never read.',
    advice: 'Remove your own cache markers from this call, and give it its own tags so that Garner judges it alone.',
  }),
  COLD_BURST: () => ({
    message: 'Parallel calls start before any of them has cached the prefix that they share.',
    advice: 'Send one call first, and the rest once its answer has begun.',
  }),
  REWRITE_HELD_BACK: () => ({
    message: 'A cut here would let the text before it be cached, but rewrites are held back for this call.',
    advice: 'Split the text into two blocks here, or pass singleTurn: true if no later call carries the answer.',
  }),
  ORDER_HELD_BACK: () => ({
    message: 'A system block that changes stands ahead of stable ones, and Garner may not move it behind them.',
    advice:
      "Pass reorderSystem: true, but only if no block refers to another's position, as enclosing tags or " +
      '"the text above" do; a model that binds thinking also needs singleTurn: true.',
  }),
  VENDOR_NOT_CACHING: () => ({
    message: 'The vendor reports no cache read where one was due.',
    advice: 'Check that no gateway drops cache fields or spreads these calls over accounts or regions.',
  }),
}

/** For what Garner works around. */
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

const WHY_NOT_MEMOIZED: Record<HeldBackRepeats['reason'], string> = {
  sampling: 'it asks for sampling',
  'answers-differ': 'its answers differ',
  'calls-tools': 'its answer calls a tool',
  'links-out': 'it points at a URL or a file',
}

export const heldBackMemo = (reason: HeldBackRepeats['reason']): Words => ({
  message: `The very same request repeats, and is not memoized because ${WHY_NOT_MEMOIZED[reason]}.`,
  advice: 'Pass memoize: true if one answer will do for every repeat.',
})
