/** Apart from support.ts, so that child processes need no test runner. */
export const ANSWER = {
  type: 'message',
  role: 'assistant',
  content: [{ type: 'text', text: 'Hello.' }],
  stop_reason: 'end_turn',
  usage: { input_tokens: 20, output_tokens: 2 },
}
