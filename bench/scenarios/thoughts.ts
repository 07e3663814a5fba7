import type { Call, Scenario, Turn } from './types'

/** A thinking block or a reasoning item, as the vendor gave it. */
export interface Thought {
  type: string
}

/** The thoughts that one application has been given, to send back with the answers that they came with. */
export class Thoughts {
  /** By the text of the turn that was answered, which made-up traffic never repeats. */
  private readonly given = new Map<string | undefined, Thought>()

  constructor(private readonly scenario: Pick<Scenario, 'editsPrefix'>) {}

  keep({ turns }: Call, response: object) {
    const { content, output } = response as { content?: Thought[]; output?: Thought[] }
    const thought = (content ?? output)?.find(({ type }) => type === 'thinking' || type === 'reasoning')
    if (thought && !this.scenario.editsPrefix) this.given.set(turns.at(-1)?.text, thought)
  }

  /** The thought that opened the answer to this turn. */
  findAfter(turn: Turn | undefined): Thought | undefined {
    return turn && this.given.get(turn.text)
  }
}
