export type { RedisMemoClient } from './memo/redis-clients'
export { type RedisMemoStorageOptions, redisMemoStorage } from './memo/redis-storage'
