type Init = { method: string; headers: Record<string, string>; body?: string; signal: AbortSignal; redirect: 'manual' }
export type Reply = { status: number; headers: { get(name: string): unknown }; body: AsyncIterable<Uint8Array> | null }

/** The part of `fetch` that Garner uses. */
export interface Transport {
  fetch(url: string, init: Init): Promise<Reply>
  close?(): unknown
}
