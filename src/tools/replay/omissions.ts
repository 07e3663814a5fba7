// Finds the notices, such as "[truncated 500 chars]", that loggers leave where they cut text out.

/** Only a logger writes these. Any other notice may be the application's own, which the model saw too. */
const BY_LOGGER = /litellm|truncated due to size exceeding limit|^__REDACTED__$/i

const CUT = '(?:truncated|omitted|skipped|elided)'
const AMOUNT = '(\\d[\\d,]{0,12}) (?:more )?(?:chars?|characters|bytes)'
/** Notices that say how many characters are gone: LiteLLM's, the bracketed kinds, and Node's. */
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
  /** Undefined where the notice does not say how much is gone. */
  chars: number | undefined
  isByLogger: boolean
}

export function findOmission(text: string): Omission | undefined {
  if (isPlaceholder(text)) return { chars: undefined, isByLogger: BY_LOGGER.test(text) }
  if (!HINT.test(text)) return undefined
  const notices = [...text.matchAll(COUNTED)]
  if (notices.length > 0) {
    const chars = notices.reduce((sum, [, ...groups]) => sum + readAmount(groups), 0)
    return { chars, isByLogger: notices.some(([notice]) => BY_LOGGER.test(notice)) }
  }
  const [notice] = UNCOUNTED.exec(text) ?? []
  return notice === undefined ? undefined : { chars: undefined, isByLogger: BY_LOGGER.test(notice) }
}

/** Puts `filler`, repeated to the stated length, in place of each notice that states one. */
export const fillOmissions = (text: string, filler: string) =>
  text.replace(COUNTED, (_, ...groups) => ''.padEnd(readAmount(groups), filler))

export const dropNotices = (text: string) => text.replace(COUNTED, '')
