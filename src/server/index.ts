export { type AppOptions, createApp, type GarnerApp } from './app'
export type { ServerLimits } from './limits'
export type { LogEntry } from './log'
export { type GarnerServer, type ServerOptions, startServer } from './start'
