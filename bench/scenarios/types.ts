import type { SimulatorOptions } from '../../test/support/vendor/simulator'
import type { Random } from './random'

export interface Tool {
  name: string
  description: string
}

export type Turn =
  | { role: 'user' | 'assistant'; text: string }
  | { role: 'tool-call'; id: string; name: string; text: string }
  | { role: 'tool-result'; id: string; text: string }

/** One request, in no vendor's format. */
export interface Call {
  /** Since the scenario began. */
  atMs: number
  tools?: Tool[]
  /** One string, or separate blocks. */
  system?: string | string[]
  turns: Turn[]
}

/** Makes `count` calls, in the order in which they start. */
export type Traffic = (random: Random, count: number) => Call[]

export interface Target {
  format: 'anthropic' | 'openai-chat' | 'openai-responses'
  model: string
}

export interface Scenario {
  name: string
  about: string
  traffic: Traffic
  calls: number
  target: Target
  vendor?: SimulatorOptions
  /** No system block refers to another's position, so the calls let Garner move them. */
  reorderSystem?: boolean
  /** No call has a follow-up, and Garner is told so. */
  singleTurn?: boolean
  /** The application changes what came before an answer, so the vendor would not take its thoughts back. */
  editsPrefix?: boolean
  /** A framework has placed the usual rule's markers, and Garner is told to do this with them. */
  callerMarkers?: 'keep' | 'replace'
}
