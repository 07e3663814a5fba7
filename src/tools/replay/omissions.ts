/** The marks that loggers leave where they cut text out. */

/** Only a logger writes these. Any other mark may be an application's own, and have reached the model. */
const BY_LOGGER = /litellm|truncated due to size exceeding limit|^__REDACTED__$/i

const CUT = '(?:truncated|omitted|skipped|elided)'
const AMOUNT = '(\\d[\\d,]{0,12}) (?:more )?(?:chars?|characters|bytes)'
/** LiteLLM's, then the bracketed kinds, then Node's. Each says how many characters are gone. */
const COUNTED = new RegExp(
  [
    `\\.\\.\\. ?\\(litellm_truncated(?: skipped)? ${AMOUNT}(?:[^()]|\\([^()]{0,80}\\)){0,400}\\)(?: \\.\\.\\.)?`,
    `(?:\\.\\.\\.|…)? ?[[(<](?:\\.\\.\\. ?)?(?:${CUT}[:,]? ${AMOUNT}|${AMOUNT} ${CUT})(?: ?\\.\\.\\.)?[\\])>](?: ?\\.\\.\\.)?`,
    `\\.\\.\\. (\\d{1,12}) more characters$`,
  ].join('|'),
  'gi',
)
const UNCOUNTED =
  /litellm_truncated|truncated by litellm|[[(<][^[\]()<>\n]{0,40}truncated[^[\]()<>\n]{0,60}[\])>](\.\.\.|…|\s)*$|(\.\.\.|…) ?truncated\W{0,4}$|(\.\.\.|…) ?[[(<]truncated[\])>]/i
const GONE = '(redacted|masked|filtered|scrubbed|omitted|truncated|hidden|removed)'
const PLACEHOLDER = new RegExp(
  `^(redacted([- ]by[- ][\\w-]+)?|\\*{3,}|\\[(Object|Array)\\]|[[<_*(]+([\\w-]+ ){0,3}${GONE}(?![a-z])[^\\][<>]*[\\]>_*)])$`,
  'i',
)
const MAX_PLACEHOLDER_CHARS = 120
const MASK = /[[<](REDACTED|MASKED)[\w :-]{0,40}[\]>]|<(PERSON|EMAIL_ADDRESS|PHONE_NUMBER|CREDIT_CARD)>/
/** Most texts have none of these words, which spares the slower searches. */
const HINT = /truncated|omitted|skipped|elided|more characters/i

/** Whether a whole text stands for one that was not kept. */
export const isPlaceholder = (text: string) => text.length < MAX_PLACEHOLDER_CHARS && PLACEHOLDER.test(text.trim())

export const hasMaskedWords = (text: string) => MASK.test(text)

const readAmount = (groups: unknown[]) => Number(String(groups.slice(0, 4).find(Boolean)).replaceAll(',', ''))

export interface Omission {
  /** Undefined where the mark does not say how much is gone. */
  chars: number | undefined
  isByLogger: boolean
}

export function findOmission(text: string): Omission | undefined {
  if (isPlaceholder(text)) return { chars: undefined, isByLogger: BY_LOGGER.test(text) }
  if (!HINT.test(text)) return undefined
  const marks = [...text.matchAll(COUNTED)]
  if (marks.length > 0) {
    const chars = marks.reduce((sum, [, ...groups]) => sum + readAmount(groups), 0)
    return { chars, isByLogger: marks.some(([mark]) => BY_LOGGER.test(mark)) }
  }
  const [mark] = UNCOUNTED.exec(text) ?? []
  return mark === undefined ? undefined : { chars: undefined, isByLogger: BY_LOGGER.test(mark) }
}

/** Puts `filler`, repeated to the stated length, in place of each mark that states one. */
export const fillOmissions = (text: string, filler: string) =>
  text.replace(COUNTED, (_, ...groups) => ''.padEnd(readAmount(groups), filler))

export const dropMarks = (text: string) => text.replace(COUNTED, '')
