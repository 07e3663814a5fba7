import Anthropic from '@anthropic-ai/sdk'
import { Garner } from 'garner-llm'
import { ask } from './ask.js'

const g = new Garner()
const anthropic = new Anthropic({ fetch: g.fetch })

Deno.serve({ hostname: '127.0.0.1', port: Number(Deno.env.get('PORT')) }, async (request) => {
  if (request.method === 'GET') return Response.json(await g.telemetry.getSummary())
  return Response.json(await ask(anthropic, await request.text()))
})
