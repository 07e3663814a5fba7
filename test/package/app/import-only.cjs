// Loads one entry point by `import` or by `require`, and prints the packages that came with it.
const { Session } = require('node:inspector')

const [way, entry] = process.argv.slice(2)

async function main() {
  await (way === 'import' ? import(entry) : require(entry))
  const packages = new Set()
  // The debugger lists every script that has been compiled, whichever loader brought it.
  const session = new Session()
  session.connect()
  session.on('Debugger.scriptParsed', ({ params }) => {
    const [, name] = /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(params.url) ?? []
    if (name) packages.add(name)
  })
  session.post('Debugger.enable')
  session.disconnect()
  console.log(JSON.stringify([...packages]))
}

main()
