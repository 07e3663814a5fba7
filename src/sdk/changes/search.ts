import { setImmediate as nextTurn } from 'node:timers/promises'
import type { SourceLine } from '../../core/reports/changes'
import { decodeEscapes, toQuery } from './align'
import { type Candidate, listCandidates } from './candidates'
import type { Passage } from './excerpt'
import { buildFilter } from './filter'
import { readProject } from './project-files'

export interface SearchOptions {
  /** The project's folder. Default: the working folder. */
  root?: string
  /** Files and folders that hold the requests themselves, such as the log that is being replayed. */
  skip?: string[]
  /** The change may be an edit of the source. Otherwise a file that has the newer text as it was sent is only a copy. */
  mayBeEdit?: boolean
  /** A search that takes longer finds nothing, since a better match may be among the files that are left. */
  timeoutMs?: number
}

type Match = Candidate & SourceLine & { isCopy: boolean }

const TIMEOUT_MS = 30_000
/** A file is compared in stretches, between which the event loop turns. Their overlap holds any passage whole. */
const STRETCH_CHARS = 24_000
const OVERLAP_CHARS = 4000
/** The best match must have this many more of the prompt's characters than any other. */
const CLEAR_LEAD_CHARS = 16
const KEPT_MATCHES = 200

/** Tests, documents, build output and backups repeat prompts that are written elsewhere. */
const COPY_FOLDER =
  /(^|\/)_*(tests?|specs?|e2e|testdata|fixtures?|mocks?|snapshots?|cassettes|docs?|examples?|dist|build|out|target|coverage|logs?)_*\//i
const COPY_FILE =
  /(^|\/)(test_|conftest\.|(README|CHANGELOG|CONTRIBUTING)\b)[^/]*$|([._](test|spec|stories|bundle)|Tests?)\.\w+$|(\.(bak|old|orig)|~)$/

/** Whether one match's words are all part of the value that another's slot takes in. */
const isInside = (inner: Match, outer: Match) =>
  inner !== outer && !inner.isCopy && (inner.textFrom ?? -1) >= (outer.valueFrom ?? Infinity)

/** Gives the one match that is clearly the best, if it is no copy. */
function choose(matches: Match[]): SourceLine | null {
  const having = (wanted: Match['evidence']) => matches.filter(({ evidence, isWeak }) => evidence === wanted && !isWeak)
  const own = having('line')
  // The string that holds the line's own words wrote it, even if a placeholder elsewhere then took that string in.
  const ranks = [
    own.filter((outer) => !own.some((inner) => isInside(inner, outer))),
    having('neighbours'),
    matches.filter(({ isWeak }) => isWeak),
    having('literal'),
  ]
  const rank = ranks.find((each) => each.length > 0) ?? []
  const [best, second] = rank.filter(({ isCopy }) => !isCopy)
  if (!best || (second && best.score - second.score < CLEAR_LEAD_CHARS)) return null
  // Where a test, an example or an unclear place matches better, the prompt probably came from there.
  if ([...rank, ...having('unclear')].some(({ score }) => score - best.score >= CLEAR_LEAD_CHARS)) return null
  return { file: best.file, line: best.line }
}

/** Keeps the best match of each line, and the best lines first. */
function addMatch(matches: Match[], match: Match): void {
  const same = matches.find(
    (each) => each.file === match.file && each.line === match.line && each.evidence === match.evidence,
  )
  if (!same) matches.push(match)
  else if (match.score > same.score) Object.assign(same, { isWeak: false }, match)
  matches.sort((a, b) => b.score - a.score).splice(KEPT_MATCHES)
}

/** Finds the line of the project that wrote each passage's change. Null where that is not clear. */
export async function findSources(
  passages: (Passage | undefined)[],
  { root = process.cwd(), skip = [], mayBeEdit = false, timeoutMs = TIMEOUT_MS }: SearchOptions = {},
): Promise<(SourceLine | null)[]> {
  const searches = passages.map((passage) => {
    const query = passage && toQuery(passage)
    return query && { query, filter: buildFilter(query), matches: [] as Match[] }
  })
  const wanted = searches.filter((search) => search !== undefined)
  if (wanted.length === 0) return passages.map(() => null)
  const signal = AbortSignal.timeout(timeoutMs)
  try {
    for await (const { file, text } of readProject(root, skip, signal)) {
      const source = decodeEscapes(text)
      const isCopy = COPY_FOLDER.test(file) || COPY_FILE.test(file)
      for (let start = 0; start < source.length; start += STRETCH_CHARS) {
        const stretch = source.slice(start, start + STRETCH_CHARS + OVERLAP_CHARS)
        for (const { query, filter, matches } of wanted) {
          if (!filter.test(stretch)) continue
          await nextTurn(undefined, { signal })
          for (const candidate of listCandidates(query, stretch)) {
            if (candidate.evidence === 'literal' && !mayBeEdit) continue
            const line = source.slice(0, start + candidate.offset).split('\n').length
            addMatch(matches, { ...candidate, file, line, isCopy })
          }
        }
      }
    }
  } catch (error) {
    if (!signal.aborted) throw error
    return passages.map(() => null)
  }
  return searches.map((search) => (search ? choose(search.matches) : null))
}
