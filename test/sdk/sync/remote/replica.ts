import { startServer } from '../../../../src/server/start'

const { url } = await startServer({ db: process.argv[2] })
console.log(url)
