/**
 * Takes a file's first bytes in hex. JSON begins with ASCII, so a zero byte means UTF-16 even with no byte-order mark.
 */
export function detectEncoding(head: string): string {
  if (/^(fffe|..00)/.test(head)) return 'utf-16le'
  return /^(feff|00)/.test(head) ? 'utf-16be' : 'utf-8'
}
