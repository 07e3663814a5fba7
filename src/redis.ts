export { type RedisMemoClient, type RedisMemoStorageOptions, redisMemoStorage } from './sdk/memo/stores/redis'
