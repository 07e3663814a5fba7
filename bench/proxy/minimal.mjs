// The least that a proxy which edits prompts must do: parse the JSON, add one marker, and write it again.

import { Agent, createServer, request as send } from 'node:http'

const agent = new Agent({ keepAlive: true })

createServer((request, response) => {
  const chunks = []
  request.on('data', (chunk) => chunks.push(chunk))
  request.on('end', () => {
    const params = JSON.parse(Buffer.concat(chunks).toString())
    params.system = [{ type: 'text', text: params.system, cache_control: { type: 'ephemeral' } }]
    const body = Buffer.from(JSON.stringify(params))
    const headers = { ...request.headers, 'content-length': body.length }
    send(process.argv[2] + request.url, { method: 'POST', headers, agent }, (answer) => {
      answer.pipe(response.writeHead(answer.statusCode, answer.headers))
    }).end(body)
  })
}).listen(0, '127.0.0.1')
