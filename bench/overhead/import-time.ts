import { execFileSync } from 'node:child_process'
import { quantile } from '../quantile'
import { times } from '../scenarios/parts'
import { BUILT } from './built'

const RUNS = 15

function medianMs(type: string, load: string): number {
  const script = `const start = performance.now(); ${load}; console.log(performance.now() - start)`
  const env = { ...process.env, NODE_OPTIONS: '', FORCE_COLOR: '0' }
  return quantile(
    times(RUNS, () => Number(execFileSync(process.execPath, [`--input-type=${type}`, '-e', script], { env }))),
    0.5,
  )
}

/** Each in a new process. */
export const importTimes = () => ({
  esm: medianMs('module', `await import(${JSON.stringify(BUILT.href)})`),
  cjs: medianMs(
    'commonjs',
    `require(require('node:url').fileURLToPath(${JSON.stringify(BUILT.href.replace(/js$/, 'cjs'))}))`,
  ),
})
