import { labelOf } from '../scenarios'
import type { Scenario } from '../scenarios/types'
import { percent } from '../table'
import { predict, type Setup } from './compare'

/** A prediction misses if it is further from the saving than this share of the saving. */
const TOLERANCE = 0.1
/** Smaller differences are the rounding of sums. */
const NOTHING_USD = 1e-9

const dollars = (amount: number) => `${amount < -NOTHING_USD ? '-' : ''}$${Math.abs(amount).toFixed(3)}`

/** Prints a Markdown table, each row as soon as its two runs end, and then names the rows that missed. */
export async function printPredictions(scenarios: Scenario[], setup: Setup): Promise<void> {
  console.log('Savings on the input cost of the unedited requests. Billing is simulated, and the traffic is made up.\n')
  console.log('| Scenario | Unedited | Predicted saving | Saving | Error | Error as a share of the unedited cost |')
  console.log('|---|--:|--:|--:|--:|--:|')
  const missed: string[] = []
  for (const scenario of scenarios) {
    const { billed, predicted, saved } = await predict(scenario, setup)
    const error = Math.abs(predicted - saved) < NOTHING_USD ? 0 : predicted - saved
    if (Math.abs(error) > TOLERANCE * Math.abs(saved)) missed.push(labelOf(scenario))
    const relative =
      error !== 0 && Math.abs(saved) < NOTHING_USD ? 'no saving' : percent(error && error / Math.abs(saved))
    const cells = [labelOf(scenario), ...[billed, predicted, saved].map(dollars), relative, percent(error / billed)]
    console.log(`| ${cells.join(' | ')} |`)
  }
  const within = `${scenarios.length - missed.length} of ${scenarios.length}`
  console.log(`\nWithin ${percent(TOLERANCE)} of the saving: ${within}. Missed: ${missed.join(', ') || 'none'}.`)
}
