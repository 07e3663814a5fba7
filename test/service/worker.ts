import { wrapSqlite } from '../../src/service/database/sqlite'
import { openDatabase } from '../../src/storage/sqlite'
import { event, open, times } from './fixtures'

const db = wrapSqlite(openDatabase(process.argv[2]))
process.once('message', async () => {
  const { service } = await open({ db })
  await service.ingest([...times(100, (i) => event({ event_id: `shared-${i}` })), event()])
  process.disconnect()
})
process.send('ready')
