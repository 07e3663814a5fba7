import type { FRAMEWORK_FIELDS, NOT_BESIDE_MESSAGES } from '../../vendors/routing/frameworks'

// A string has no place for a marker, so Garner may send it as a list of text blocks. These types say where.

type TextBlocks = { type: 'text'; text: string }[]
type InputTexts = { type: 'input_text'; text: string }[]

type Has<T, Key> = [Extract<keyof T, Key>] extends [never] ? false : true
type Or<Value, List> = Value extends string ? Value | List : Value
type Widen<T, Key, List> = { [K in keyof T]: K extends Key ? Or<T[K], List> : T[K] }

type Message<M> = M extends { role: 'function' }
  ? M
  : Has<M, 'providerOptions'> extends true
    ? M
    : Widen<M, 'content', TextBlocks>

type InputItem<I> = I extends { type: 'function_call_output' | 'custom_tool_call_output' }
  ? Widen<I, 'output', InputTexts>
  : I extends { role: 'assistant' }
    ? I
    : I extends { role: string }
      ? Widen<I, 'content', InputTexts>
      : I

type Messages<List> = { [At in keyof List]: Message<List[At]> }
type Input<Value> = Value extends string
  ? Value | { role: 'user'; content: InputTexts }[]
  : { [At in keyof Value]: InputItem<Value[At]> }

type WithMessages<P> = {
  [K in keyof P]: K extends 'system' ? Or<P[K], TextBlocks> : K extends 'messages' ? Messages<P[K]> : P[K]
}
type WithInput<P> = { [K in keyof P]: K extends 'input' ? Input<P[K]> : P[K] }

/** Other APIs that have an `input`: embeddings, moderation, speech and Gemini's interactions. */
type OtherModel = `${string}${'embed' | 'moderation' | 'tts' | 'gemini'}${string}`
type OtherField = 'voice' | 'encoding_format' | 'dimensions'

/** This mirrors `detectShape`, so that params which Garner would leave alone keep their type. */
type Widened<P, Model> = [Extract<Model, string>] extends [never]
  ? P
  : Has<P, (typeof FRAMEWORK_FIELDS)[number] | `experimental_${string}`> extends true
    ? P
    : Has<P, 'messages'> extends true
      ? Has<P, (typeof NOT_BESIDE_MESSAGES)[number]> extends true
        ? P
        : [Has<P, 'system'>, Has<P, 'max_tokens'>] extends [true, false]
          ? P
          : WithMessages<P>
      : [Has<P, 'input'>, Has<P, OtherField>, Extract<Model, OtherModel>] extends [true, false, never]
        ? WithInput<P>
        : P

/** A type that already allows the lists, as the vendors' own types do, keeps its name. */
type Simplest<P, Wide> = [Wide] extends [P] ? P : Wide

/** What the callback gets for params of type `P`: the same, except that a prompt's strings may be lists of text blocks. */
export type SentParams<P> = P extends { model?: infer Model } ? Simplest<P, Widened<P, Model>> : P

/** Nothing is assignable to this while `P` is a type parameter, so generic code falls through to the next overload. */
export type Resolved<P> = P extends never ? never : unknown

/** What `keepWarm` gets for a call whose callback gets `P`. A ping is never streamed. `Omit` would spoil an `any`. */
export type PingParams<P> = P extends object
  ? string extends keyof P
    ? P
    : Omit<P, 'stream' | 'stream_options'>
  : never
