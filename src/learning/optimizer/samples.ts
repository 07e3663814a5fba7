/** What each write turned out to be worth. Typed arrays spare the host the garbage collection of many small objects. */
export class Samples {
  length = 0
  readonly classId: Int32Array
  /** Samples whose outcome was decided by the same call or pause share a cluster, and count as one observation. */
  readonly cluster: Int32Array
  readonly tokens: Float64Array
  /** Tokens times benefit. */
  readonly sum: Float64Array
  /** Tokens times the share of the outcome that is known by now. It is small for a write that was only just made. */
  readonly exposure: Float64Array
  readonly weight: Float64Array
  /** A weight that fades much faster than `weight`. */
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

  /** The samples' indexes, with each cluster's together. Clusters are numbers of calls, so a counting sort will do. */
  byCluster(): Uint32Array {
    const clusters = this.cluster.subarray(0, this.length)
    const starts = new Uint32Array(clusters.reduce((most, cluster) => Math.max(most, cluster), 0) + 2)
    for (const cluster of clusters) (starts[cluster + 1] as number)++
    for (let at = 1; at < starts.length; at++) (starts[at] as number) += starts[at - 1] as number
    const order = new Uint32Array(this.length)
    for (let at = 0; at < this.length; at++) order[(starts[clusters[at] as number] as number)++] = at
    return order
  }
}
