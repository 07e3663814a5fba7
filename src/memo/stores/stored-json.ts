/** The value behind a store's text. Nothing, or a corrupt text, is a miss. */
export function parseStored(text: unknown): unknown {
  try {
    return JSON.parse(String(text ?? null)) ?? undefined
  } catch {
    return undefined
  }
}
