/** Gives a function that lays out one row. A negative width aligns its column to the left. */
export const columns =
  (...widths: number[]) =>
  (...cells: (string | number)[]) =>
    widths
      .map((width, index) => String(cells[index] ?? '')[width < 0 ? 'padEnd' : 'padStart'](Math.abs(width)))
      .join('  ')
      .trimEnd()

export const percent = (share: number) => `${(share * 100).toFixed(1)}%`
