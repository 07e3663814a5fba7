export interface Check {
  name: string
  /** `fault` is for what keeps Garner from doing its work, and for an alert that stands. */
  status: 'ok' | 'warning' | 'fault' | 'skipped'
  detail: string
  remedy?: string | undefined
}

/** Returns a function that builds the results of the check with this name. */
export const defineCheck =
  (name: string) =>
  (status: Check['status'], detail: string, remedy?: string): Check => ({ name, status, detail, remedy })
