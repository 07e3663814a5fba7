// Runs the bundled worker from V8's code cache, because compiling the bundle would take most of each short process.
const { existsSync, readFileSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const { Script } = require('node:vm')

const filename = join(__dirname, 'worker.cjs')
const cache = join(__dirname, 'worker.cache')
const cachedData = existsSync(cache) ? readFileSync(cache) : undefined
const source = `(function (exports, require, module, __filename, __dirname) {${readFileSync(filename, 'utf8')}\n})`
const script = new Script(source, { filename, cachedData })
// The cache is made at exit, so that it also holds the functions that were compiled only when first called.
if (!cachedData) process.on('exit', () => writeFileSync(cache, script.createCachedData()))
script.runInThisContext()(exports, require, module, filename, __dirname)
