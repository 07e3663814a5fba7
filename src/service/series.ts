import stringify from 'fast-json-stable-stringify'
import { POOLED } from '../core/protocol/losses'
import type { CostBreakdownRow } from '../core/protocol/management'
import { sha256 } from '../core/util/sha256'

/** Past this many rows in a day, the tags with the most values are pooled. A day never has over four times as many. */
export const SERIES_PER_DAY = 500

export type Labels = Pick<CostBreakdownRow, 'provider' | 'model' | 'site' | 'tags'>

export function toSeries(labels: Labels) {
  const text = stringify(labels)
  return { series: sha256(text).slice(0, 32), labels: text }
}

/** Counts the values that each tag has in a day's rows. Call sites with no tags count as values of the name null. */
export class TagCardinalities {
  private readonly values = new Map<string | null, Set<string>>()
  highest = 0

  add({ site, tags }: Labels): void {
    const entries = Object.entries(tags)
    for (const [name, value] of entries.length > 0 ? entries : [[null, site] as const]) {
      const values = (this.values.get(name) ?? new Set()).add(value)
      this.values.set(name, values)
      this.highest = Math.max(this.highest, values.size)
    }
  }

  of(name: string | null): number {
    return this.values.get(name)?.size ?? 0
  }
}

/**
 * Yields the labels that a call may get once its day is full, from the most detailed to the least. Each comes with a
 * limit: it may start a new row only while the day has fewer rows than that. The limits rise, so that a flood of
 * detailed rows still leaves room for the pooled ones.
 */
function* listChoices(labels: Labels, cardinalities: TagCardinalities): Generator<[Labels, number]> {
  const names = Object.keys(labels.tags).sort((a, b) => cardinalities.of(b) - cardinalities.of(a) || (a < b ? -1 : 1))
  // A call keeps its labels if it is other calls' tags that have filled the day.
  if (cardinalities.of(names[0] ?? null) < cardinalities.highest / 2) yield [labels, 1.5 * SERIES_PER_DAY]
  let { tags } = labels
  for (const [step, name] of names.entries()) {
    tags = { ...tags, [name]: POOLED }
    // The call site is a hash of the tags, so it has as many values as they do.
    yield [{ ...labels, site: POOLED, tags }, (3 - 2 ** -step) * SERIES_PER_DAY]
  }
  yield [{ ...labels, site: POOLED, tags: {} }, 4 * SERIES_PER_DAY - 1]
}

/** Chooses a row for new labels on a day that has reached `SERIES_PER_DAY` rows. */
export function choosePooledSeries(labels: Labels, known: Set<string>, cardinalities: TagCardinalities) {
  for (const [choice, room] of listChoices(labels, cardinalities)) {
    const named = toSeries(choice)
    if (known.has(named.series) || known.size < room) return named
  }
  return toSeries({ provider: POOLED, model: POOLED, site: POOLED, tags: {} })
}
