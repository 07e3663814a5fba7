import { type Adjustments, type Benefit, estimateBenefit, type SpanClass } from '../planner/classes'

export interface NumberedClass extends SpanClass {
  id: number
  keyIds: Record<keyof Benefit, number[]>
}

/** Gives each class and each key one object and one number. A run visits them millions of times. */
export class ClassTable {
  readonly keys: string[] = []
  readonly classes: NumberedClass[] = []
  private readonly keyIds = new Map<string, number>()
  private readonly bySignature = new Map<string, NumberedClass>()

  intern({ keys, longKeys, prior, warm }: SpanClass): NumberedClass {
    const keyIds = keys.map((key) => this.internKey(key))
    const signature = `${keyIds} ${prior.short} ${prior.long} ${!longKeys}`
    let known = this.bySignature.get(signature)
    if (!known) {
      const ids = { short: keyIds, long: longKeys?.map((key) => this.internKey(key)) ?? keyIds }
      known = {
        keys: keyIds.map((id) => this.keys[id] as string),
        longKeys,
        prior,
        warm,
        id: this.classes.length,
        keyIds: ids,
      }
      this.classes.push(known)
      this.bySignature.set(signature, known)
    }
    return known
  }

  private internKey(key: string): number {
    let id = this.keyIds.get(key)
    if (id === undefined) {
      id = this.keys.push(key) - 1
      this.keyIds.set(key, id)
    }
    return id
  }
}

/** Returns `estimateBenefit` under one policy, computed only once for each class. */
export function cacheBenefits(adjustments: Adjustments): (spanClass: NumberedClass) => Benefit {
  const benefits = new Map<NumberedClass, Benefit>()
  return (spanClass) => {
    let benefit = benefits.get(spanClass)
    if (!benefit) {
      benefit = estimateBenefit(spanClass, adjustments)
      benefits.set(spanClass, benefit)
    }
    return benefit
  }
}
