import { MIB } from '../../core/util/numbers'

/** For all requests together. A body takes several times its size, as bytes, text, objects and an edited copy. */
export const MAX_TOTAL_BYTES = 256 * MIB
/** This much of each body is not counted, so that a few huge requests can't keep ordinary calls from being read. */
const FREE_BYTES = MIB

/** One request's part of the budget. */
export interface Share {
  /** Counts more bytes. Gives false, and counts none, if they don't fit. */
  take(bytes: number): boolean
  release(): void
}

/** Bounds the memory that bodies take until their answers begin. Gives the function that opens a request's share. */
export function createBudget(maxBytes = MAX_TOTAL_BYTES): () => Share {
  let total = 0
  return () => {
    let size = 0
    let counted = 0
    return {
      take(bytes) {
        const more = Math.max(0, size + bytes - FREE_BYTES) - counted
        if (total + more > maxBytes) return false
        size += bytes
        counted += more
        total += more
        return true
      },
      release() {
        total -= counted
        counted = 0
      },
    }
  }
}
