import { createLru } from '../../core/util/lru'

/** How many heads are remembered for each shape. Traffic with more soon gives the optimizer evidence of its own. */
const MAX_HEADS = 64
/** An application has few request shapes, so this limit only bounds memory. */
const MAX_SHAPES = 256
/** Two heads may be only a prompt and its next version, so it takes three to call them recurring. */
const MIN_HEADS = 3
/** This share of the older heads must come back, or one busy head would count for many one-off heads. */
const MIN_RETURNING_SHARE = 0.25

interface Population {
  /** How many conversations have begun. */
  openings: number
  /** The heads, oldest first, each with the number of the last conversation that came back to it. */
  returns: Map<number, number>
  newest: number | undefined
  recurs: boolean
}

/**
 * Tells heads that recur, such as tenants' prompts, from one-off heads, such as those that hold a document or a date.
 * Recurring heads deserve the long TTL, but the first pause that proves it may be an hour away. There is a sign that
 * shows within minutes: new conversations keep going back to the older heads.
 */
export class HeadPopulations {
  private readonly byShape = createLru<string, Population>(MAX_SHAPES)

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

    // The more heads there are, the less often each is used. So with N heads, a return counts for N conversations.
    const since = population.openings - returns.size
    const older = Math.ceil(returns.size / 2)
    const returning = [...returns.values()].slice(0, older).filter((opening) => opening > since).length
    population.recurs = returns.size >= MIN_HEADS && returning >= MIN_RETURNING_SHARE * older
  }

  clear(): void {
    this.byShape.clear()
  }
}
