// Checked by `npm run typecheck`, and never run: every kind of client is accepted with no cast.
import { Garner } from 'garner-llm'
import { redisMemoStorage } from 'garner-llm/redis'
import { Cluster, Redis } from 'ioredis'
import { createClient, createClientPool, createCluster, type RedisClientType } from 'redis'

declare const annotated: RedisClientType

new Garner({ memoStorage: redisMemoStorage(new Redis(), { prefix: 'shop:' }) })
redisMemoStorage(new Cluster([]))
redisMemoStorage(await createClient().connect())
redisMemoStorage(createClient({ RESP: 2 }))
redisMemoStorage(annotated)
redisMemoStorage(createClientPool())
redisMemoStorage(createCluster({ rootNodes: [] }))
// @ts-expect-error: not awaited
redisMemoStorage(createClient().connect())
// @ts-expect-error: not a client
redisMemoStorage(new Map())
