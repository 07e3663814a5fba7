const WORDS = `account after amount answer before branch build change check client column customer date default delivery
  detail error every field file first function invoice item ledger limit line list message method module never note
  number option order parcel payment period policy price query reason record refund region report request result return
  review schedule section should status stock supplier table test ticket total update value version when with`.split(
  /\s+/,
)

const CHARS_PER_TOKEN = 4

/** Seeded numbers and filler text. */
export class Random {
  private state: number

  constructor(seed: string) {
    this.state = [...seed].reduce((state, char) => Math.imul(state ^ char.charCodeAt(0), 0x01000193), 1)
  }

  /** Uniform in [0, 1): a counter, scrambled. */
  next(): number {
    this.state = (this.state + 0x9e3779b9) | 0
    let bits = Math.imul(this.state ^ (this.state >>> 16), 0x85ebca6b)
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35)
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32
  }

  chance(probability: number): boolean {
    return this.next() < probability
  }

  /** A whole number, both ends included. */
  between(low: number, high: number): number {
    return low + Math.floor(this.next() * (high - low + 1))
  }

  /** The wait between independent arrivals. */
  wait(mean: number): number {
    return -mean * Math.log(1 - this.next())
  }

  /** Log-normal: mostly near the median, now and then far above it. */
  around(median: number, spread = 0.5): number {
    const normal = Math.sqrt(2 * this.wait(1)) * Math.cos(2 * Math.PI * this.next())
    return median * Math.exp(spread * normal)
  }

  pick<T>(items: T[]): T {
    return items[this.between(0, items.length - 1)] as T
  }

  /** Favours the first items, as popularity does. */
  pickPopular<T>(items: T[]): T {
    return items[Math.floor((items.length + 1) ** this.next()) - 1] as T
  }

  shuffled<T>(items: T[]): T[] {
    return items
      .map((item) => ({ item, rank: this.next() }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ item }) => item)
  }

  /** Paragraphs of about this many tokens, with blank lines between them. */
  text(tokens: number): string {
    const paragraphs: string[] = []
    for (let left = tokens * CHARS_PER_TOKEN; left > 0; ) {
      const words: string[] = []
      const stopAt = Math.max(0, left - this.between(300, 900))
      while (left > stopAt) {
        const word = this.pick(WORDS)
        words.push(word)
        left -= word.length + 1
      }
      paragraphs.push(`${words.join(' ')}.`)
    }
    return paragraphs.join('\n\n')
  }
}
