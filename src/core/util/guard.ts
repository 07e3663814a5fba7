/** Runs one of Garner's own steps. If the step throws, the result is undefined and the call goes on without it. */
export type Guard = <T>(step: () => T) => T | undefined

export const createGuard =
  (onError: (error: unknown) => void): Guard =>
  (step) => {
    try {
      return step()
    } catch (error) {
      onError(error)
      return undefined
    }
  }

/** For a step whose failure needs no report. */
export const attempt = createGuard(() => {})
