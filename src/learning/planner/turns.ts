/**
 * Works out which conversation a request belongs to. Requests carry no conversation id, and many conversations open
 * alike, so a turn is known by its whole prompt. Keep-warm and the optimizer's simulation of it both follow this rule.
 */

import { createLru } from '../../core/util/lru'

/** One request of a conversation. It holds nothing of the prompt. */
export interface Turn {
  /** Names the request. */
  id: number
  /** Conversations that open with the same request get separate numbers once they diverge. */
  conversation: number
  /** How many conversations have sent this very request, and have not gone on from it. */
  waiting: number
  isSuperseded: boolean
  /** The latest request that went on from it. */
  next: Pick<Turn, 'id' | 'conversation'> | undefined
}

export class Turns {
  private readonly byKey
  private conversations = 0

  /** `maxKeys` bounds memory. A conversation that has been forgotten is treated as new. */
  constructor(
    maxKeys: number,
    private readonly onSuperseded?: (turn: Turn) => void,
  ) {
    this.byKey = createLru<number, Turn>(maxKeys)
  }

  get isEmpty(): boolean {
    return this.byKey.size === 0
  }

  /** The turn of the first of these keys that is known. */
  find(keys: number[]): Turn | undefined {
    const key = keys.find((each) => this.byKey.has(each))
    return key === undefined ? undefined : this.byKey.get(key)
  }

  /**
   * Notes a request, and supersedes the turns that it repeats, goes on from or replaces. Later requests can find it by
   * its id or by an alias.
   */
  add(id: number, previous: Turn | undefined, aliases: number[] = []): Turn {
    const repeated = this.byKey.get(id)
    this.supersede(repeated)
    const conversation = repeated?.conversation ?? (previous ? this.noteFollowUp(previous, id) : this.conversations++)
    const turn = { id, conversation, waiting: (repeated?.waiting ?? 0) + 1, isSuperseded: false, next: repeated?.next }
    for (const key of [id, ...aliases]) this.byKey.set(key, turn)
    return turn
  }

  supersedeById(id: number): void {
    this.supersede(this.byKey.peek(id))
  }

  clear(): void {
    this.byKey.clear()
  }

  /** Gives the follow-up's conversation. */
  private noteFollowUp(previous: Turn, id: number): number {
    const { next } = previous
    let conversation = next?.conversation ?? previous.conversation
    if (previous.waiting > 0) {
      previous.waiting--
      if (next) conversation = this.conversations++
    } else if (next) {
      // No conversation is left waiting at that turn, so this request is an edit of its follow-up, and replaces that.
      this.supersedeById(next.id)
    }
    previous.next = { id, conversation }
    this.supersede(previous)
    return conversation
  }

  private supersede(turn: Turn | undefined): void {
    if (!turn || turn.isSuperseded) return
    turn.isSuperseded = true
    this.onSuperseded?.(turn)
  }
}
