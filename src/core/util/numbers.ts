export const MIB = 2 ** 20

/** Adds up one amount for each item. A missing amount counts as 0. */
export const sum = <T>(items: readonly T[], getAmount: (item: T) => number | null | undefined) =>
  items.reduce((total, item) => total + (getAmount(item) ?? 0), 0)

/** Adds up, over all `parts`, each field that `template` has. */
export function sumFields<Field extends string>(
  template: Record<Field, unknown>,
  parts: NoInfer<Record<Field, number | null>>[],
): Record<Field, number> {
  const fields = Object.keys(template) as Field[]
  return Object.fromEntries(fields.map((field) => [field, sum(parts, (part) => part[field])])) as Record<Field, number>
}

export const clamp = (value: number, least: number, most: number) => Math.min(most, Math.max(least, value))
