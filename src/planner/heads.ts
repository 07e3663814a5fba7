import { LRUCache } from 'lru-cache'

/** Enough to judge a population by. A larger one soon gives the optimizer evidence of its own. */
const MAX_HEADS = 64
const MAX_SHAPES = 256
/** Two heads may be no more than a prompt and its successor. */
const MIN_HEADS = 3
/** One busy head among many passing ones must not speak for them all. */
const MIN_RETURNING_SHARE = 0.25

interface Population {
  /** How many conversations have begun. */
  openings: number
  /** Oldest first, each with the number of the last opening that came back to it. */
  returns: Map<number, number>
  newest: number | undefined
  recurs: boolean
}

/**
 * Tells heads that recur, such as tenants' prompts, from heads that pass, such as a customer's, a document's or a dated
 * one. Only where they recur do new conversations keep going back to the older heads. That shows within minutes, while
 * the first pause that a long TTL would bridge may be an hour away, with most heads already written.
 */
export class HeadPopulations {
  private readonly byShape = new LRUCache<string, Population>({ maxSize: MAX_SHAPES, sizeCalculation: () => 1 })

  recur(shape: string): boolean {
    return this.byShape.get(shape)?.recurs ?? false
  }

  /** Notes that a new conversation has begun under `head`. */
  noteOpening(shape: string, head: number): void {
    let population = this.byShape.get(shape)
    if (!population) {
      population = { openings: 0, returns: new Map(), newest: undefined, recurs: false }
      this.byShape.set(shape, population)
    }
    const { returns } = population
    population.openings++
    if (!returns.has(head)) {
      returns.set(head, -Infinity)
      population.newest = head
      if (returns.size > MAX_HEADS) returns.delete(returns.keys().next().value as number)
    } else if (head !== population.newest) returns.set(head, population.openings)

    // The more heads there are, the more openings it takes for each to have its turn.
    const since = population.openings - returns.size
    const older = [...returns.values()].slice(0, Math.ceil(returns.size / 2))
    const returning = older.filter((opening) => opening > since).length
    population.recurs = returns.size >= MIN_HEADS && returning >= MIN_RETURNING_SHARE * older.length
  }

  clear(): void {
    this.byShape.clear()
  }
}
