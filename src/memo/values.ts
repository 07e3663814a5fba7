export const toBuffer = (view: ArrayBufferView) => Buffer.from(view.buffer, view.byteOffset, view.byteLength)

/** A deep copy of a request that has been fingerprinted, and so holds only literals, arrays and bytes. */
export function snapshot<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) return value.map(snapshot) as T
  if (ArrayBuffer.isView(value)) return Uint8Array.prototype.slice.call(value) as T
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, snapshot(item)])) as T
}
