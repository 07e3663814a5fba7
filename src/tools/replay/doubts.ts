import type { Finding } from '../../core/protocol/insights'
import { sum } from '../../core/util/numbers'
import { nameModel } from './ledger'
import type { Figures } from './totals'

/** Findings still stand if no more than this share of the calls is missing or partly unknown. */
const TOLERATED_SHARE = 0.05

type ModelFigures = Figures & { provider: string; model: string }

const countNoted = ({ notes }: Figures, code: string) => notes.find((note) => note.code === code)?.calls ?? 0

/**
 * Withholds the findings for a model whose prompts the log does not hold whole. They would blame the application
 * for filler text, and for pauses that are only skipped calls.
 */
export function selectFindings(findings: Finding[], models: ModelFigures[], incompleteRows: number) {
  const calls = sum(models, (figures) => figures.calls)
  const isInDoubt = (figures: ModelFigures) =>
    incompleteRows > TOLERATED_SHARE * calls ||
    countNoted(figures, 'RESTORED_PROMPT') > 0 ||
    countNoted(figures, 'UNSEEN_INPUT') > TOLERATED_SHARE * figures.calls
  const withheld = models.filter(isInDoubt).map(nameModel)
  return { findings: findings.filter((finding) => !withheld.includes(nameModel(finding))), withheld }
}
