export interface Check {
  name: string
  /** `fault` is for what keeps Garner from doing its work. */
  status: 'ok' | 'warning' | 'fault' | 'skipped'
  detail: string
  remedy?: string | undefined
}

/** Gives the function that states one check's result. */
export const defineCheck =
  (name: string) =>
  (status: Check['status'], detail: string, remedy?: string): Check => ({ name, status, detail, remedy })
