import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, test } from 'vitest'
import { ADMIN_KEY, eventually, freshFile, garner, serve } from '../../server/support'
import { bundleScript } from '../cli/bundled'
import { beginStream, call, MESSAGES, open, STREAM_END, STREAM_START, startUpstream } from './support'

const script = await bundleScript('src/tools/cli/main.ts')

async function startCommand(upstream, env = {}) {
  const db = freshFile()
  const args = [script, 'proxy', '--json', '--port', '0', '--db', db, '--upstream', `anthropic=${upstream.url}`]
  const child = spawn(process.execPath, args, { env })
  onTestFinished(() => void child.kill('SIGKILL'))
  const [line] = await once(child.stdout, 'data')
  return { db, child, url: JSON.parse(line).data.url, log: text(child.stderr), exit: once(child, 'exit') }
}

test('on SIGTERM a stream finishes and its event is stored, without the key', async () => {
  const upstream = await startUpstream(beginStream)
  const { db, child, url, log, exit } = await startCommand(upstream)
  const response = await open(url, MESSAGES, { body: call({ stream: true }), headers: { 'x-api-key': 'sk-hidden' } })
  child.kill('SIGTERM')
  await eventually(() => expect(open(url, '/healthz')).rejects.toThrow('ECONNREFUSED'))
  upstream.received[0].response.end(STREAM_END)
  expect(await text(response)).toBe(STREAM_START + STREAM_END)
  expect([await exit, await log]).toEqual([[0, null], ''])
  expect(readFileSync(db, 'latin1')).not.toContain('sk-hidden')
  expect((await garner('report', '--db', db, '--json')).stdout).toContain('"calls":1,')
})

test('two proxies report to one server', async () => {
  const [upstream, server] = await Promise.all([startUpstream(), serve({ now: Date.now })])
  async function runOne() {
    const { child, url, exit } = await startCommand(upstream, {
      GARNER_BASE_URL: server.url,
      GARNER_API_KEY: ADMIN_KEY,
    })
    await text(await open(url, MESSAGES, { body: call() }))
    child.kill('SIGTERM')
    await exit
  }
  await Promise.all([runOne(), runOne()])
  expect((await garner('report', '--url', server.url, '--key', ADMIN_KEY, '--json')).stdout).toContain('"calls":2,')
})

test('a wrong --upstream is a usage error that does not repeat its value', async () => {
  const { code, stderr } = await garner('proxy', '--upstream', 'https://localhost/?key=sk-hidden')
  expect([code, stderr]).toEqual([2, expect.stringContaining('NAME=URL')])
  expect(stderr).not.toContain('sk-hidden')
})
