import type { Json } from '../../core/util/json'
import { gather } from '.'
import type { Ending } from './shared/types'

const READERS = gather((format) => format.readEnding)

/** What an answer, or one event of its stream, says of how the answer ended, in any format. */
export function readEnding(event: Json): Ending {
  if (event.type === 'error' || event.error || event.object === 'error') return 'error'
  // The AI SDK closes a stream with `finish`, whatever the vendor.
  let result: Ending = event.type === 'finish' ? 'complete' : 'open'
  for (const read of READERS) {
    const ending = read(event)
    if (ending === 'error') return ending
    if (ending === 'complete') result = ending
  }
  return result
}
