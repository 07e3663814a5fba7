const userAgent = String((globalThis as { navigator?: { userAgent?: unknown } }).navigator?.userAgent)

/**
 * On Cloudflare Workers every timer and connection belongs to a request. None can be made at module scope. When a
 * request ends, its timers and connections stop silently, so a promise that waits for one never settles.
 */
export const IS_WORKERD = userAgent === 'Cloudflare-Workers'

/** These runtimes imitate Node, but not closely enough for undici. */
export const PREFERS_OWN_FETCH = IS_WORKERD || 'Bun' in globalThis || 'Deno' in globalThis
