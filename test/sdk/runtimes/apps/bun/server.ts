import Anthropic from '@anthropic-ai/sdk'
import { Garner } from 'garner-llm'
import { ask } from './ask'

const g = new Garner()
const anthropic = new Anthropic({ fetch: g.fetch })

Bun.serve({
  hostname: '127.0.0.1',
  async fetch(request) {
    if (request.method === 'GET') return Response.json(await g.telemetry.getSummary())
    return Response.json(await ask(anthropic, await request.text()))
  },
})
