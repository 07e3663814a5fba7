export const MODES = ['optimize', 'observe'] as const

export type Mode = (typeof MODES)[number]

/** Whoever set `GARNER_MODE` to something else may have meant to stop the edits, so an unknown value observes. */
export function resolveMode(option: Mode | undefined, env: NodeJS.ProcessEnv): { mode: Mode; modeProblem?: string } {
  const name = option ?? (env.GARNER_MODE?.trim().toLowerCase() || 'optimize')
  const mode = MODES.find((known) => known === name)
  if (mode) return { mode }
  const given = JSON.stringify(env.GARNER_MODE?.slice(0, 40))
  return { mode: 'observe', modeProblem: `GARNER_MODE is ${given}, not optimize or observe, so Garner only observes` }
}
