import { toPromptKey } from './application'
import { isPing } from './model'
import { RULES_BEGIN } from './prompts'

const CUT = /\\n"/
const THOUGHT = /"type":"(thinking|reasoning)"/
/** A site's own marker is on the last line of its system prompt. These find that line with a marker, and with none. */
const MARKED_LINE = /The (?:customer|time) is [\w ]+\.(?=","(?:cache_control|prompt_cache_breakpoint)")/g
const UNMARKED_LINE = /The (?:customer|time) is [\w ]+\.(?="\})/g
/** The application writes this block before the rules, and nowhere else as a block of its own. */
const MOVED_BLOCK = new RegExp(`${RULES_BEGIN}.*That is all\\..*"The customer is number`)

/** Counts what Garner did in one run, from the requests that the vendor got and from the totals of the reports. */
export function gatherEvidence(vendorCalls, writtenPrompts, total) {
  const calls = vendorCalls
    .filter(({ request }) => !isPing(request))
    .map((call) => ({ ...call, prompt: toPromptKey(call.request) }))
  const edited = calls.filter(({ prompt }) => !writtenPrompts.has(prompt))
  const cut = edited.filter(({ prompt }) => CUT.test(prompt))
  const carrying = calls.filter(({ prompt }) => THOUGHT.test(prompt))
  const lost = carrying.filter(({ bill }) => !bill || bill.droppedThoughts)
  const marked = new Set([...writtenPrompts].flatMap((prompt) => prompt.match(MARKED_LINE) ?? []))
  return {
    calls: calls.length,
    edits: edited.length,
    cuts: cut.length,
    'cuts that bind': cut.filter(({ bill }) => bill?.thinkingSignature).length,
    'cuts before a thought': cut.filter(({ prompt }) => THOUGHT.test(prompt)).length,
    'moved blocks': edited.filter(({ prompt }) => MOVED_BLOCK.test(prompt)).length,
    'replaced markers': edited.filter(({ prompt }) => prompt.match(UNMARKED_LINE)?.some((line) => marked.has(line)))
      .length,
    'thoughts kept': carrying.length - lost.length,
    'thoughts lost': lost.length,
    pings: vendorCalls.length - calls.length,
    holds: total(({ holds }) => holds?.calls),
    'memoized answers': total(({ memoized_calls }) => memoized_calls),
    'observed calls': total(({ observed }) => observed?.calls),
  }
}
