const system = 'Answer from the handbook. '.repeat(800)

/** The application's own code, which knows nothing of Garner. */
export const ask = (anthropic, question) =>
  anthropic.messages.create({
    model: 'claude-sonnet-5-5',
    max_tokens: 100,
    system,
    messages: [{ role: 'user', content: question }],
  })
