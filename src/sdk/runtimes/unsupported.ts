/** The entry for edge runtimes that lack `node:crypto`, where the real one would fail without naming Garner. */

export * from '../../core/protocol/errors'

function refuse(): never {
  throw new Error(
    "Garner does not run in this edge runtime, which lacks Node's modules. Use Node, Bun, Deno or Cloudflare Workers. " +
      "In Next.js, remove `runtime = 'edge'` from the route.",
  )
}

export { refuse as Garner, refuse as sqliteMemoStorage }
