import type { Ttl } from '../../vendors/prompt/types'

/** A place at which a text is cut: the block, in the order that is sent, and the offset in its text. */
export type Cut = [position: number, offset: number]

/** A marker's place, given like a cut's, and its TTL. The offset is 0 at the block's end. */
export type FixedMarker = [position: number, offset: number, ttl: Ttl]

/**
 * How a request's structure differs from the caller's. A model that binds thinking must get the same form on every turn
 * of a conversation. Forms are stored as JSON, so their fields are part of the buffer's format.
 */
export interface Form {
  cuts: Cut[]
  /** False where the order of tools need not be repeated. */
  sortsTools: boolean
  /** The caller's index of each system block, in the order that is sent. Empty for the caller's own order. */
  systemOrder: number[]
  /** When the form was recorded, in epoch milliseconds. Earlier releases left it out. */
  at?: number
  /** The caller or the call site's traffic had shown that the thought would not come back. */
  isFinal?: boolean
  /** Garner's markers, for a retry that must repeat the request exactly. Only such a retry's form has them. */
  markers?: FixedMarker[]
  /** Whether those markers took the place of the caller's. */
  replacesMarkers?: boolean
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
  /** Set where the markers too must be those of an earlier request. */
  markers?: FixedMarker[] | undefined
}

export const NO_REWRITES: Rewrites = { cuts: 'none', tools: 'none', system: 'none' }

/** The rewrites that give a request this form. */
export const toRewrites = ({ cuts, sortsTools, systemOrder, markers }: Form): Rewrites => ({
  cuts,
  tools: sortsTools ? 'sorted' : 'none',
  system: systemOrder,
  markers,
})

/** What is left of these rewrites where nothing is cached: only those that a conversation's form requires. */
export const keepRequired = ({ cuts, tools, system, markers }: Rewrites): Rewrites => ({
  cuts: Array.isArray(cuts) ? cuts : 'none',
  tools: tools === 'sorted' ? tools : 'none',
  system: Array.isArray(system) ? system : 'none',
  markers,
})
