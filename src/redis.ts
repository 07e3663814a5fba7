export { type RedisMemoStorageOptions, redisMemoStorage } from './memo/stores/redis'
export type { RedisMemoClient } from './memo/stores/redis-clients'
