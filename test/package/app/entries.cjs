// Loads the three entry points by `import` or by `require`, and prints what each of them gave.

const load = process.argv[2] === 'import' ? (name) => import(name) : require

async function main() {
  const sdk = await load('garner-llm')
  const redis = await load('garner-llm/redis')
  const server = await load('garner-llm/server')
  const classesOf = (error) => Object.keys(sdk).filter((name) => error instanceof sdk[name])

  const running = await server.startServer({ db: ':memory:' })
  const remote = new sdk.Garner({ baseUrl: running.url, apiKey: 'wrong', bufferPath: ':memory:' })
  const embedded = new sdk.Garner({ bufferPath: ':memory:' })
  const errors = {
    server: await server.createApp({ db: '' }).catch(classesOf),
    remote: await remote.account.get().catch(classesOf),
    embedded: await embedded.account.listApiKeys().catch(classesOf),
  }
  const pages = await Promise.all(['/', '/openapi.json'].map(async (path) => (await fetch(running.url + path)).status))
  await Promise.all([remote.close(), embedded.close()])
  await running.close()

  const names = Object.entries({ sdk, redis, server }).map(([entry, module]) => [entry, Object.keys(module)])
  console.log(JSON.stringify({ names: Object.fromEntries(names), errors, pages }))
}

main()
