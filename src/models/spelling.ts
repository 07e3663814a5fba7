/** Reduces a model id to the table's spelling: no snapshot date and no `-latest`. */
export function canonicalId(id: string): string {
  return id.toLowerCase().replace(/-(\d{8}|\d{4}-\d{2}-\d{2}|latest)$/, '')
}
