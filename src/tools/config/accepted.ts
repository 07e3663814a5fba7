// The findings that `garner check` lets pass. They are part of the config file, and not an option of Garner's.

import { must, oneOf, shaped, text } from '../../sdk/options/checks'

/** The faults that requests show by themselves. The other findings depend on timing, the vendor or Garner's options. */
export const PROMPT_FAULTS = ['CHANGING_PREFIX', 'SHUFFLED_TOOLS', 'TRIMMED_HISTORY', 'SETTING_CHANGED'] as const

/** It accepts each finding that agrees with all its fields. */
export interface AcceptedFinding {
  code: string
  /** The finding's `source.file`. */
  file?: string
  place?: string
  /** For the file's readers only. */
  reason?: string
}

const checkEntry = shaped({ code: oneOf(...PROMPT_FAULTS), file: text(), place: text(), reason: text() }, ['code'])

export function checkAccepted(list: unknown = []): void {
  must(Array.isArray, 'a list, as in [{ "code": "CHANGING_PREFIX", "file": "src/prompt.ts" }]')(
    list,
    'acceptedFindings',
  )
  for (const [at, entry] of (list as unknown[]).entries()) checkEntry(entry, `acceptedFindings[${at}]`)
}
