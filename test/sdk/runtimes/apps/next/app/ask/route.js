import Anthropic from '@anthropic-ai/sdk'
import { Garner } from 'garner-llm'
import { ask } from '../../ask'

const g = new Garner()
const anthropic = new Anthropic({ fetch: g.fetch })

export async function POST(request) {
  return Response.json(await ask(anthropic, await request.text()))
}

export async function GET() {
  return Response.json(await g.telemetry.getSummary())
}
