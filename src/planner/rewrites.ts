/** A place at which a text is cut: the block, in the order that is sent, and the offset in its text. */
export type Cut = [position: number, offset: number]

/**
 * How a request's structure differs from the caller's. A model that binds thinking must get the same form on every turn
 * of a conversation. Forms are stored as JSON, so their fields are part of the buffer's format.
 */
export interface Form {
  cuts: Cut[]
  /** Always false where the vendor does not bind the order of tools. */
  sortsTools: boolean
  /** The caller's index of each system block, in the order that is sent. Empty for the caller's own order. */
  systemOrder: number[]
}

export const CALLERS_FORM: Form = { cuts: [], sortsTools: false, systemOrder: [] }

export const isRewritten = ({ cuts, sortsTools, systemOrder }: Form) =>
  cuts.length > 0 || sortsTools || systemOrder.length > 0

/** The rewrites that the planner may choose, or that it must make. */
export interface Rewrites {
  /**
   * - `published`: the manifest's cuts alone, which every worker knows.
   * - `learned`: those, and the ones that this process has found.
   * - `suspected`: wherever another worker may have cut, even on too little evidence for this one.
   */
  cuts: 'none' | 'published' | 'learned' | 'suspected' | Cut[]
  tools: 'none' | 'learned' | 'sorted'
  system: 'none' | 'learned' | number[]
}

export const NO_REWRITES: Rewrites = { cuts: 'none', tools: 'none', system: 'none' }
