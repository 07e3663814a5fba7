import { formatTags } from '../../../core/reports/figures'
import { type Dimension, findTag, type Group, readTagName } from '../../../core/reports/groups'
import { NOT_OBSERVED } from '../../../core/reports/observed'
import { NO_HOLDS, NO_PINGS } from '../../../core/reports/pings-and-holds'
import { printable } from '../output'
import { pickUsed } from './text'

type Cell = string | number | null | undefined
type Columns = Record<string, (group: Group) => Cell>

const FIGURES: Columns = {
  calls: (group) => group.calls,
  memoized_calls: (group) => group.memoized_calls,
  failed_calls: (group) => group.failed_calls,
  calls_without_usage: (group) => group.calls_without_usage,
  calls_without_price: (group) => group.calls_without_price,
  input_tokens: ({ usage }) => usage?.input_tokens,
  output_tokens: ({ usage }) => usage?.output_tokens,
  cache_read_tokens: ({ usage }) => usage?.cache_read_tokens,
  cache_write_tokens: ({ usage }) => usage?.cache_write_tokens,
  cache_write_long_tokens: ({ usage }) => usage?.cache_write_long_tokens,
  cache_hit_rate: (group) => group.cache_hit_rate,
  cost_usd: (group) => group.cost_usd,
  cost_without_caching_usd: (group) => group.cost_without_caching_usd,
  savings_usd: (group) => group.savings_usd,
  simulated_cost_with_usual_rule_usd: (group) => group.cost_with_usual_rule_usd,
  simulated_savings_vs_usual_rule_usd: (group) => group.savings_vs_usual_rule_usd,
  avoided_cost_usd: (group) => group.avoided_cost_usd,
  partial_calls: (group) => group.partial_calls,
}

/** These columns are written only if some group has the field of that name. */
const FEATURE_FIGURES = {
  pings: {
    pings: ({ pings = NO_PINGS }) => pings.sent,
    failed_pings: ({ pings = NO_PINGS }) => pings.failed,
    pings_without_cost: ({ pings = NO_PINGS }) => pings.without_cost,
    ping_cost_usd: ({ pings = NO_PINGS }) => pings.cost_usd,
    estimated_kept_warm_tokens: ({ pings = NO_PINGS }) => pings.kept_warm_tokens,
    estimated_ping_savings_usd: ({ pings = NO_PINGS }) => pings.estimated_savings_usd,
  },
  holds: {
    held_calls: ({ holds = NO_HOLDS }) => holds.calls,
    held_ms: ({ holds = NO_HOLDS }) => holds.total_ms,
  },
  dropped: {
    folded_calls: ({ dropped }) => dropped?.folded_calls ?? 0,
    lost_calls: ({ dropped }) => dropped?.lost_calls ?? 0,
    lost_pings: ({ dropped }) => dropped?.lost_pings ?? 0,
    dropped_from: ({ dropped }) => dropped?.from,
    dropped_to: ({ dropped }) => dropped?.to,
  },
  observed: {
    observed_calls: ({ observed = NOT_OBSERVED }) => observed.calls,
    observed_calls_without_cost: ({ observed = NOT_OBSERVED }) => observed.calls_without_cost,
    observed_cost_usd: ({ observed = NOT_OBSERVED }) => observed.cost_usd,
    simulated_cost_with_garner_usd: ({ observed = NOT_OBSERVED }) => observed.simulated_cost_usd,
    simulated_savings_with_garner_usd: ({ observed = NOT_OBSERVED }) => observed.simulated_savings_usd,
  },
} satisfies Record<string, Columns>

function labelColumns(dimension: Dimension): Columns {
  if (dimension === 'day') return { date: ({ date }) => date }
  if (dimension === 'model') return { provider: ({ provider }) => provider, model: ({ model }) => model }
  if (dimension === 'site') return { site: ({ site }) => site, tags: ({ tags = {} }) => formatTags(tags) }
  if (dimension === 'tag') return { tag: ({ tag }) => tag?.name, value: ({ tag }) => tag?.value }
  return { [dimension]: (group) => findTag(group, readTagName(dimension)) }
}

/** What a spreadsheet may take for a formula. Some skip spaces first, and some read the full-width signs too. */
const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/
const PLAIN = /^[\w.:/-]*$/

/** Unknown is an empty cell. Numbers stay numbers, so a loss can be summed. */
function formatCell(value: Cell): string {
  if (value === null || value === undefined) return ''
  if (typeof value === 'number')
    return value
      .toFixed(10)
      .replace(/\.?0+$/, '')
      .replace(/^-0$/, '0')
  const text = (FORMULA.test(value) ? `'${value}` : value).replace(/[^\t\n]+/g, printable)
  return PLAIN.test(text) ? text : `"${text.replaceAll('"', '""')}"`
}

export function formatCsv(groups: Group[], by: Dimension[]): string {
  const columns: Columns = Object.assign(
    {},
    ...by.map(labelColumns),
    FIGURES,
    ...pickUsed<Columns>(FEATURE_FIGURES, groups),
  )
  const rows = groups.map((group) => Object.values(columns).map((read) => read(group)))
  return [Object.keys(columns), ...rows].map((row) => `${row.map(formatCell).join(',')}\n`).join('')
}
