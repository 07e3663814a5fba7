// Loaded first into each process of the benchmark, to report its port and what it uses.

import { Server } from 'node:net'

// Portkey's gateway would listen on every address, and has no option for that.
const { listen } = Server.prototype
Server.prototype.listen = function (...args) {
  // A contender waits through the others' turns, and must not close a connection just as it is used again.
  this.keepAliveTimeout = 120_000
  this.once('listening', () => process.send(`http://127.0.0.1:${this.address().port}`))
  return listen.call(
    this,
    0,
    '127.0.0.1',
    args.find((arg) => typeof arg === 'function'),
  )
}

process.on('message', () => {
  const { user, system } = process.cpuUsage()
  process.send({ cpuSeconds: (user + system) / 1e6, megabytes: process.memoryUsage.rss() / 1e6 })
})
process.on('disconnect', () => process.exit())
