/** The entry of a measuring process. It does one job for each message, and answers with the result. */

import { endure } from './endurance'
import { timeRow } from './rows'

const jobs = { timeRow, endure }
export type Jobs = typeof jobs

process.on('message', async ([name, args]: [keyof Jobs, unknown[]]) => {
  process.send?.(await Reflect.apply(jobs[name], undefined, args))
})
