import { query } from '@anthropic-ai/claude-agent-sdk'

const options = {
  model: 'claude-sonnet-4-6',
  allowedTools: ['Read'],
  systemPrompt: { type: 'preset', preset: 'claude_code' },
}
for await (const message of query({ prompt: 'What is in note.txt?', options })) {
  if (message.type === 'result') console.log(message.result)
}
