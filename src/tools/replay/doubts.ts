import type { Finding } from '../../core/protocol/insights'
import type { Figures } from './totals'

/** A few calls that are missing, or of unknown make-up, don't change what the others show. */
const TOLERATED_SHARE = 0.05

type ModelFigures = Figures & { provider: string; model: string }

const countNoted = ({ notes }: Figures, code: string) => notes.find((note) => note.code === code)?.calls ?? 0

/** Filler would be blamed as if the application had sent it, and so would a pause that is only a skipped call. */
export function selectFindings(findings: Finding[], models: ModelFigures[], incompleteRows: number) {
  const calls = models.reduce((sum, figures) => sum + figures.calls, 0)
  const isInDoubt = (figures: ModelFigures) =>
    incompleteRows > TOLERATED_SHARE * calls ||
    countNoted(figures, 'RESTORED_PROMPT') > 0 ||
    countNoted(figures, 'UNSEEN_INPUT') > TOLERATED_SHARE * figures.calls
  const withheld = models.filter(isInDoubt).map(({ provider, model }) => `${provider}/${model}`)
  return { findings: findings.filter(({ provider, model }) => !withheld.includes(`${provider}/${model}`)), withheld }
}
