/** What an object, an array or a number takes in memory beside its contents, roughly. */
const NODE_BYTES = 48

/** An upper estimate of the memory that a request holds. A string may take two bytes for each character. */
export function measureBytes(value: unknown): number {
  if (typeof value === 'string') return NODE_BYTES + 2 * value.length
  if (typeof value !== 'object' || value === null) return NODE_BYTES
  if (ArrayBuffer.isView(value)) return NODE_BYTES + value.byteLength
  let bytes = NODE_BYTES
  for (const item of Object.values(value)) bytes += measureBytes(item)
  return bytes
}
