import type { CacheManifest } from '../../../core/protocol/manifest'
import { DAY_MS } from '../../../core/util/time'
import { describeError } from '../../../core/util/warnings'
import { type Form, isRewritten } from '../../../learning/planner/rewrites'
import { FormTable } from '../../../storage/form-table'
import { formatMinute } from '../output'
import { findLastWriteMs, withCopy } from '../sources/file'
import { withSource } from '../sources/open'
import type { SourceOptions } from '../sources/source'
import { type Check, defineCheck } from './check'

/** A conversation that has been idle this long is taken to be over. */
const RECENT_DAYS = 7

const result = defineCheck('conversations')

/** When a conversation that may still go on was last sent with rewrites, according to the local file. */
function findLastRewriteInFile(path: string): number | undefined {
  // Earlier releases stored no time, so such a row is taken to be as recent as the next one that has a time.
  let at = findLastWriteMs(path)
  for (const stored of withCopy(path, (copy) => FormTable.open(copy).list()).reverse()) {
    const form: Form = JSON.parse(stored)
    at = form.at ?? at
    if (isRewritten(form) && !form.isFinal) return at
  }
  return undefined
}

/** The same times for all workers, from the server's manifests. */
const listRewritesInManifests = (manifests: CacheManifest[]) =>
  manifests.flatMap(({ policy }) => Object.values(policy?.thoughts ?? {}).map(({ rewritten_at }) => rewritten_at))

function judge(rewrittenAt: (number | undefined)[], source: string, now: number): Check {
  const last = rewrittenAt.reduce<number>((latest, at) => Math.max(latest, at ?? -Infinity), -Infinity)
  if (now - last > RECENT_DAYS * DAY_MS)
    return result('ok', `No conversation of the last ${RECENT_DAYS} days needs Garner, by ${source}.`)
  const when = formatMinute(Math.min(last, now))
  return result(
    'warning',
    `A rewritten conversation, last active at ${when} UTC, needs Garner. Without it, its thoughts are refused or dropped.`,
    "If you mean to remove Garner, first run with rewrite: 'safe' until such conversations are over.",
  )
}

/** Says whether Garner can be removed. It looks in the local file and on the server, where each is given. */
export async function checkConversations(path: string | undefined, server: SourceOptions | undefined): Promise<Check> {
  if (!path && !server) return result('skipped', 'There are no stored calls to look at.')
  try {
    const listed = server && (await withSource(server, 'copy', (source) => source.manifest.listAll()))
    const times = [path ? findLastRewriteInFile(path) : undefined, ...listRewritesInManifests(listed?.manifests ?? [])]
    return judge(
      times,
      server ? "the server's manifests, which can be a few minutes behind" : 'the record in this file',
      Date.now(),
    )
  } catch (error) {
    return result('skipped', `${describeError(error)}.`)
  }
}
