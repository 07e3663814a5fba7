/**
 * What writing each stop of each call turned out to be worth. Kept in columns, since tens of thousands of small objects
 * would cost the host application a long garbage collection.
 */
export class Samples {
  length = 0
  readonly classId: Int32Array
  /** Neighbouring samples with one number rise and fall together, and so count as one piece of evidence. */
  readonly cluster: Int32Array
  readonly tokens: Float64Array
  /** Tokens times benefit. */
  readonly sum: Float64Array
  /** Tokens times the share of the outcome that can have been seen by now. */
  readonly exposure: Float64Array
  readonly weight: Float64Array
  /** The weight under a much shorter memory. */
  readonly recentWeight: Float64Array

  constructor(capacity: number) {
    this.classId = new Int32Array(capacity)
    this.cluster = new Int32Array(capacity)
    this.tokens = new Float64Array(capacity)
    this.sum = new Float64Array(capacity)
    this.exposure = new Float64Array(capacity)
    this.weight = new Float64Array(capacity)
    this.recentWeight = new Float64Array(capacity)
  }

  /** Adds some tokens to the sample that is being gathered. */
  add(tokens: number, benefit: number, seenShare: number, cluster: number): void {
    const at = this.length
    this.tokens[at] = (this.tokens[at] as number) + tokens
    this.sum[at] = (this.sum[at] as number) + tokens * benefit
    this.exposure[at] = (this.exposure[at] as number) + tokens * seenShare
    this.cluster[at] = cluster
  }

  /** Keeps the gathered sample, if anything of its outcome has been seen. */
  close(classId: number, weight: number, recentWeight: number): void {
    const at = this.length
    this.classId[at] = classId
    this.weight[at] = weight
    this.recentWeight[at] = recentWeight
    if ((this.exposure[at] as number) > 0) this.length++
    else this.tokens[at] = this.sum[at] = 0
  }

  /** The samples' indexes, with each cluster's together. */
  byCluster(): Uint32Array {
    const keyed = new Float64Array(this.length).map((_, at) => (this.cluster[at] as number) * this.length + at)
    return Uint32Array.from(keyed.sort().map((key) => key % this.length))
  }
}
