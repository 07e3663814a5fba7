import { startServer } from 'garner-llm/server'

// The server has a process of its own, so that its memory and its event loop are its own.
const server = await startServer({ db: String(process.env.GARNER_DB), log: () => {} })
process.on('message', () => process.send?.(process.memoryUsage.rss()))
process.on('disconnect', () => void server.close())
process.send?.({ url: server.url, key: server.createdAdminKey })
