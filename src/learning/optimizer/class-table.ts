import { type Adjustments, type Benefit, estimateBenefit, type SpanClass } from '../planner/classes'

export interface NumberedClass extends SpanClass {
  id: number
  keyIds: Record<keyof Benefit, number[]>
}

const mixId = (hash: number, id: number) => (Math.imul(hash, 1021) + id) | 0
const areEqual = (a: number[], b: number[]) => a.length === b.length && a.every((id, at) => id === b[at])

/** Gives each class and each key one object and one number. A run looks them up millions of times. */
export class ClassTable {
  readonly keys: string[] = []
  readonly classes: NumberedClass[] = []
  private readonly keyIds = new Map<string, number>()
  /** Classes by a hash of their keys' ids. */
  private readonly buckets = new Map<number, NumberedClass[]>()

  intern({ keys, longKeys, prior, warm }: SpanClass): NumberedClass {
    const keyIds = keys.map(this.internKey)
    const hash = keyIds.reduce(mixId, 0)
    const bucket = this.buckets.get(hash) ?? []
    for (const known of bucket) {
      const isAlike = known.prior.short === prior.short && known.prior.long === prior.long
      if (isAlike && !known.longKeys === !longKeys && areEqual(known.keyIds.short, keyIds)) return known
    }
    const added = {
      keys: keyIds.map((id) => this.keys[id] as string),
      longKeys,
      prior,
      warm,
      id: this.classes.length,
      keyIds: { short: keyIds, long: longKeys?.map(this.internKey) ?? keyIds },
    }
    this.classes.push(added)
    this.buckets.set(hash, [...bucket, added])
    return added
  }

  private readonly internKey = (key: string): number => {
    let id = this.keyIds.get(key)
    if (id === undefined) {
      id = this.keys.push(key) - 1
      this.keyIds.set(key, id)
    }
    return id
  }
}

export type GetBenefit = (spanClass: NumberedClass) => Benefit

/** Returns `estimateBenefit` under one policy, computed only once for each class. */
export function cacheBenefits(table: ClassTable, adjustments: Adjustments): GetBenefit {
  const benefits = new Array<Benefit | undefined>(table.classes.length)
  return (spanClass) => (benefits[spanClass.id] ??= estimateBenefit(spanClass, adjustments))
}
