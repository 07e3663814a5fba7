/** JSON begins with ASCII, so a zero byte gives UTF-16 away even with no byte-order mark. `head` is in hex. */
export function detectEncoding(head: string): string {
  if (/^(fffe|..00)/.test(head)) return 'utf-16le'
  return /^(feff|00)/.test(head) ? 'utf-16be' : 'utf-8'
}
