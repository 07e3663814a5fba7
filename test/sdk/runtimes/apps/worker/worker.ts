import Anthropic from '@anthropic-ai/sdk'
import { Garner } from 'garner-llm'
import { ask } from './ask'

const g = new Garner()
const anthropic = new Anthropic({ fetch: g.fetch })

export default {
  async fetch(request: Request, _env: unknown, ctx: ExecutionContext) {
    const answer = await ask(anthropic, await request.text())
    ctx.waitUntil(g.flush())
    return Response.json(answer)
  },
}
