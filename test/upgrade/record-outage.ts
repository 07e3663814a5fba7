// The part of record.ts that makes pings and loss records.
import { Garner } from '../../src/index'
import { countGroups } from '../../src/storage/loss-tally'
import { openDatabase } from '../../src/storage/sqlite'
import { SqliteBuffer } from '../../src/storage/sqlite-buffer'
import { respond, VendorSimulator } from '../support/vendor/simulator'
import { ADMIN_KEY, pausedChat, TAGS } from './traffic'

const CHATS = 4
/** Half of the events fit. */
const BUFFER_SIZE = 6
const UNTIL_THE_PING_MS = 256_000
const UNTIL_THE_REPLY_MS = 100_000

function sumUp(bills) {
  const sums = { calls: bills.length }
  for (const bill of bills) for (const name in bill) sums[name] = (sums[name] ?? 0) + bill[name]
  return sums
}

/**
 * Keeps chats warm while the server is down, until the buffer overflows. Then the first call is given up, as one that
 * a server refuses is. Gives what the vendor billed for the other calls, and for the pings.
 */
export async function recordOutage(clock, baseUrl, bufferPath) {
  const simulator = new VendorSimulator()
  const [calls, pings] = [[], []]
  const sendTo = (bills) => (params) => {
    const bill = simulator.bill('anthropic', params, clock.now)
    bills.push({ ...bill.usage, cost_usd: bill.cost.input + bill.cost.output })
    return respond('anthropic', params, bill)
  }
  const options = { baseUrl, apiKey: ADMIN_KEY, bufferPath, maxRetries: 0, logger: { warn() {} } }
  for (let chat = 0; chat < CHATS; chat++) {
    const g = new Garner({ ...options, bufferMaxSize: BUFFER_SIZE })
    await g.ready()
    const [opening, reply] = pausedChat(chat)
    await g.call(opening, sendTo(calls), { tags: TAGS, keepWarm: sendTo(pings) })
    clock.now += UNTIL_THE_PING_MS
    await g.flush()
    clock.now += UNTIL_THE_REPLY_MS
    await g.call(reply, sendTo(calls), { tags: TAGS, keepWarm: sendTo(pings) })
    await g.close()
  }

  const database = openDatabase(bufferPath)
  const buffer = new SqliteBuffer(database, BUFFER_SIZE)
  buffer.discard(buffer.oldest(1)[0].sequence)
  const { dropped } = JSON.parse(buffer.unsent().at(-1))
  const folded = countGroups(dropped.filter(({ sum, ping }) => sum && !ping))
  database.close()
  return { calls: sumUp(calls.slice(1)), pings: sumUp(pings), folded, lost: 1 }
}
