/** What a call site writes, in no vendor's format. No text ends in a newline, so one that arrives so was cut. */

import { times } from '../../tools/simulator/support'

export const RULES_BEGIN = 'These are the rules'

const rules = (name) =>
  `${RULES_BEGIN} of ${name}.\n${times(90, (at) => `Rule ${at} of ${name}: be brief, be kind, and look the order up first.\n`).join('')}\n`

const TOOLS = ['find_order', 'refund', 'track_parcel'].map((name) => ({
  name,
  description: `Use ${name} only when it is needed. `.repeat(20),
}))

export function writeSystem({ site, customer }, time) {
  const steady = rules(site.name)
  return {
    'customer last': [`${steady}The customer is number ${customer}.`],
    'customer first': [`The customer is number ${customer}.`, `${steady}That is all.`],
    'clock last': [`${steady}The time is ${time}.`],
    template: [],
    steady: [`${steady}That is all.`],
  }[site.prompt]
}

export const writeFirstTurn = (site, question) => (site.prompt === 'template' ? rules(site.name) + question : question)

/** Shuffled tools keep one order within a conversation, as they do where each process has an order of its own. */
export function listTools({ site, customer }) {
  if (site.tools === 'none') return undefined
  const first = site.tools === 'shuffled' ? customer % TOOLS.length : 0
  return [...TOOLS.slice(first), ...TOOLS.slice(0, first)]
}
