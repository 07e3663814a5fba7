export { type RedisMemoStorageOptions, redisMemoStorage } from './sdk/memo/stores/redis'
export type { RedisMemoClient } from './sdk/memo/stores/redis-clients'
