// Compiled by test/package/types.test.ts, and never run.
import { createAnthropic } from '@ai-sdk/anthropic'
import Anthropic from '@anthropic-ai/sdk'
import type { Stream as AnthropicStream } from '@anthropic-ai/sdk/streaming'
import { type BedrockRuntimeClient, ConverseCommand, type ConverseCommandInput } from '@aws-sdk/client-bedrock-runtime'
import type { GenerateContentParameters, GoogleGenAI } from '@google/genai'
import { generateText, type LanguageModel, type ModelMessage, streamText } from 'ai'
import { type CallOptions, Garner } from 'garner-llm'
import OpenAI from 'openai'
import type { Stream as OpenAiStream } from 'openai/streaming'

/** Exact, so that neither `any` nor a union of the overloads passes. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function typeOf<Actual>(value: Actual): { is<Expected>(proof: Same<Actual, Expected>): void }

const anthropic = new Anthropic()
const openai = new OpenAI()
const g = new Garner()

const message = await g.call(
  {
    model: 'claude-sonnet-5',
    max_tokens: 100,
    system: [{ type: 'text', text: 'Be brief.' }],
    tools: [{ name: 'find', input_schema: { type: 'object', required: ['query'] } }],
    stop_sequences: ['END'],
    messages: [{ role: 'user', content: [{ type: 'text', text: 'Hello' }] }],
  },
  (p) => anthropic.messages.create(p),
)
typeOf(message.response.content).is<Anthropic.ContentBlock[]>(true)
typeOf(message.memoized).is<boolean>(true)

const events = await g.call(
  { model: 'claude-sonnet-5', max_tokens: 100, stream: true, messages: [{ role: 'user', content: 'Hello' }] },
  (p) => anthropic.messages.create(p),
)
typeOf(events.response.tee()[0]).is<AnthropicStream<Anthropic.RawMessageStreamEvent>>(true)

const completion = await g.call(
  {
    model: 'gpt-6-sol',
    tools: [{ type: 'function', function: { name: 'find', parameters: { type: 'object' } } }],
    messages: [
      { role: 'system', content: 'Be brief.' },
      { role: 'user', content: [{ type: 'text', text: 'Hello' }] },
    ],
  },
  (p) => openai.chat.completions.create(p),
)
typeOf(completion.response.choices).is<OpenAI.ChatCompletion.Choice[]>(true)

const chunks = await g
  .with({ tags: { team: 'search' } })
  .call({ model: 'gpt-6-sol', stream: true, messages: [{ role: 'user', content: 'Hello' }] }, (p) =>
    openai.chat.completions.create(p),
  )
typeOf(chunks.response.tee()[0]).is<OpenAiStream<OpenAI.ChatCompletionChunk>>(true)

declare const typedParams: Anthropic.MessageCreateParamsNonStreaming
await g.call(typedParams, (p) => {
  typeOf(p).is<Anthropic.MessageCreateParamsNonStreaming>(true)
  return anthropic.messages.create(p)
})

await g.call({ model: 'gpt-6-sol', messages: [{ role: 'narrator', content: 'Hello' }] }, (p) =>
  // @ts-expect-error The vendor's own checks still apply.
  openai.chat.completions.create(p),
)

// Where Garner may send a list, the type does not promise a string.
declare const text: string
await g.call(
  { model: 'claude-sonnet-5', max_tokens: 9, system: text, messages: [{ role: 'user', content: text }] },
  (p) => {
    typeOf(p.system).is<string | { type: 'text'; text: string }[]>(true)
    typeOf(p.messages[0].content).is<string | { type: 'text'; text: string }[]>(true)
    return anthropic.messages.stream(p)
  },
)
const loose = { model: 'claude-sonnet-5', max_tokens: 9, system: text, messages: [{ role: 'user', content: text }] }
// @ts-expect-error It may be a list.
await g.call(loose, (p) => p.messages[0]?.content.trim())
// @ts-expect-error It may be a list.
g.explain(loose).request.system.trim()
await g.call({ model: 'gpt-6-sol', instructions: text, input: text }, (p) => {
  typeOf(p.instructions).is<string>(true)
  // @ts-expect-error It may be a list.
  p.input.trim()
  return openai.responses.create(p)
})
const answer = await g.call(
  {
    model: 'gpt-6-sol',
    stream: true,
    input: [
      { role: 'developer', content: text },
      { role: 'assistant', content: text },
      { type: 'function_call_output', call_id: 'a', output: text },
    ],
  },
  (p) => {
    typeOf(p.input[0].content).is<string | { type: 'input_text'; text: string }[]>(true)
    typeOf(p.input[2].output).is<string | { type: 'input_text'; text: string }[]>(true)
    return openai.responses.create(p)
  },
)
typeOf(answer.response.tee()[0]).is<OpenAiStream<OpenAI.Responses.ResponseStreamEvent>>(true)

// The SDKs' own types, on the params, on a part of them or on the callback.
declare const chatParams: OpenAI.ChatCompletionCreateParams
declare const responseParams: OpenAI.Responses.ResponseCreateParamsNonStreaming
declare const betaParams: Anthropic.Beta.MessageCreateParamsStreaming
await g.call(chatParams, (p) => openai.chat.completions.create(p))
await g.call(responseParams, (p) => openai.responses.create(p))
await g.call(betaParams, (p) => anthropic.beta.messages.create(p))
await g.call({ ...typedParams, system: text }, (p) => anthropic.messages.create(p))
await g.call({ model: text, messages: chatParams.messages }, (p) => openai.chat.completions.create(p))
await g.call({ model: text, input: responseParams.input }, (p) => openai.responses.create(p))
await g.call(
  { model: 'claude-sonnet-5', max_tokens: 9, system: text, messages: [{ role: 'user', content: text }] },
  (p: Anthropic.MessageCreateParamsNonStreaming) => anthropic.messages.create(p),
)
await g.call(JSON.parse(text), (p) => anthropic.messages.create(p))

// Generic wrappers.
export const ask = <P extends Anthropic.MessageCreateParamsNonStreaming>(params: P) =>
  g.call(params, (p) => anthropic.messages.create(p))
export const onModel = <Model extends string>(model: Model) =>
  g.call({ model, max_tokens: 9, messages: [{ role: 'user', content: text }] }, (p) => anthropic.messages.create(p))
export const withTurns = <Turn extends Anthropic.MessageParam>(messages: Turn[]) =>
  g.call({ model: text, max_tokens: 9, messages }, (p) => anthropic.messages.create(p))
export const withText = <Text extends string>(content: Text) =>
  g.call({ model: text, messages: [{ role: 'user', content }] }, (p) => openai.chat.completions.create(p))
export const withInput = <Input extends OpenAI.Responses.ResponseInput>(input: Input) =>
  g.call({ model: text, input }, (p) => openai.responses.create(p))
export const withDefaults = <Rest extends Omit<OpenAI.ChatCompletionCreateParamsNonStreaming, 'model'>>(rest: Rest) =>
  g.call({ ...rest, model: text }, (p) => openai.chat.completions.create(p))
export const pass = <P extends object, T>(params: P, send: (params: P) => T) => g.call(params, send)
export const wrap = <P extends object, T>(params: P, send: (params: P) => T) => g.call(params, (p) => send(p))
export const plan = <P extends object>(params: P): P => g.explain(params).request

// Requests in which no string ever becomes a list.
declare const bedrock: BedrockRuntimeClient
declare const converseParams: ConverseCommandInput
declare const google: GoogleGenAI
declare const geminiParams: GenerateContentParameters
await g.call(converseParams, (p) => bedrock.send(new ConverseCommand(p)))
await g.call({ modelId: text, system: [{ text }], messages: [{ role: 'user', content: [{ text }] }] }, (p) =>
  bedrock.send(new ConverseCommand(p)),
)
await g.call(geminiParams, (p) => google.models.generateContent(p))
await g.call({ model: text, contents: text, config: { systemInstruction: text } }, (p) =>
  google.models.generateContent(p),
)
await g.call({ model: 'text-embedding-3-small', input: text }, (p) => openai.embeddings.create(p))

declare const model: LanguageModel
declare const turns: ModelMessage[]
await g.call({ model, system: text, prompt: text }, (p) => generateText(p))
await g.call({ model, messages: turns }, (p) => streamText(p))
await g.call({ model: 'anthropic/claude-sonnet-5', system: text, messages: [{ role: 'user', content: text }] }, (p) =>
  generateText(p),
)
await g.call({ model: 'openai/gpt-6-sol', maxOutputTokens: 9, messages: [{ role: 'system', content: text }] }, (p) =>
  generateText(p),
)

// Pings and bursts.
const send = (p: Anthropic.MessageCreateParamsNonStreaming) => anthropic.messages.create(p)
await g.call(typedParams, send, { keepWarm: send, stagger: true })
createAnthropic({ fetch: g.with({ keepWarm: true, stagger: true }).fetch })

await g.call({ model: text, max_tokens: 9, messages: [{ role: 'user', content: text }] }, send, { keepWarm: send })
const kept = await g.call(
  { model: text, max_tokens: 9, stream: true, system: text, messages: [{ role: 'user', content: text }] },
  (p) => anthropic.messages.create(p),
  { keepWarm: async (p) => typeOf((await anthropic.messages.create(p)).content).is<Anthropic.ContentBlock[]>(true) },
)
typeOf(kept.response.tee()[0]).is<AnthropicStream<Anthropic.RawMessageStreamEvent>>(true)
await g.call(typedParams, (p) => anthropic.messages.stream(p), { keepWarm: (p) => anthropic.messages.create(p) })
await g.call(betaParams, (p) => anthropic.beta.messages.create(p), {
  keepWarm: (p) => anthropic.beta.messages.create(p),
})
await g.call({ model: text, input: text }, (p) => openai.responses.create(p), {
  keepWarm: (p) => openai.responses.create(p),
})
await g.call(
  { model: text, stream: true, input: [{ role: 'user', content: text }] },
  (p) => openai.responses.create(p),
  {
    keepWarm: async (p) => typeOf((await openai.responses.create(p)).output_text).is<string>(true),
  },
)
declare const streamedParams: OpenAI.Responses.ResponseCreateParamsStreaming
const sendStreamed = (p: OpenAI.Responses.ResponseCreateParamsStreaming) => openai.responses.create(p)
await g.call(streamedParams, sendStreamed, { keepWarm: sendStreamed })
await g.call(streamedParams, sendStreamed, { keepWarm: (p) => openai.responses.create(p) })
await g.call(typedParams, send, {
  // @ts-expect-error A ping goes to the call's own vendor.
  keepWarm: (p) => openai.chat.completions.create(p),
})
await g.call(JSON.parse(text), (p) => anthropic.messages.create(p), { keepWarm: (p) => anthropic.messages.create(p) })
export const askWarm = <P extends Anthropic.MessageCreateParamsNonStreaming>(params: P) =>
  g.call(params, (p) => anthropic.messages.create(p), { keepWarm: (p) => anthropic.messages.create(p) })
export const passWarm = <P extends object, T>(params: P, fn: (params: P) => T, options?: CallOptions) =>
  g.call(params, fn, options ?? { keepWarm: fn })

g.with({ keepWarm: (p) => anthropic.messages.create(p) })
g.with({ keepWarm: (p) => openai.responses.create(p) })
g.with({ keepWarm: send })
g.explain(typedParams, { keepWarm: send })
const options: CallOptions = { keepWarm: (p) => anthropic.messages.create(p), stagger: true }
await g.with(options).call(typedParams, send, options)
await g.call({ model: text, input: text }, (p) => openai.responses.create(p), options)
