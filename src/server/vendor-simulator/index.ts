import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { getRequestListener } from '@hono/node-server'
import { type Context, Hono } from 'hono'
import { streamSSE } from 'hono/streaming'
import {
  type Answer,
  type Bill,
  type Format,
  rejection,
  respond,
  type SimulatorOptions,
  VendorRejection,
  VendorSimulator,
} from '../../simulator'
import { isObject, type Json } from '../../simulator/json'
import { anthropicRoute } from './anthropic'
import { openAiChatRoute } from './openai-chat'
import type { Route } from './route'

export interface ScriptedReply extends Answer {
  /** Real time before the response begins. The call's writes become readable that much later by `now`. */
  delayMs?: number
  /** Answers with this error status, and bills nothing. */
  status?: number
  /** The error's message. */
  message?: string
}

export interface SimulatedCall {
  format: Format
  /** The request's body. */
  request: Json
  atMs: number
  status: number
  /** Undefined for a call that failed. */
  bill?: Bill
  /** Why it failed. */
  error?: string
}

export interface VendorSimulatorOptions extends SimulatorOptions {
  now?: () => number
  /** Chooses each answer. `index` counts calls from 0. */
  reply?: (request: Json, call: { format: Format; index: number }) => ScriptedReply | undefined
}

export interface RunningSimulator {
  /** The base URL for Anthropic's client. OpenAI's takes it with or without `/v1`. */
  url: string
  /** Every call, in order of arrival. */
  calls: SimulatedCall[]
  close(): Promise<void>
}

/** Serves the billing simulator on a free loopback port, for the vendors' own clients to call. */
export async function startVendorSimulator(options: VendorSimulatorOptions = {}): Promise<RunningSimulator> {
  // A client that has its response has seen the first token, so only a delay holds writes back by default.
  const { now = Date.now, firstTokenMs = 0 } = options
  const simulator = new VendorSimulator(options)
  const calls: SimulatedCall[] = []

  function settle(format: Format, body: unknown, atMs: number, reply: ScriptedReply): Bill | VendorRejection {
    if (!isObject(body)) return rejection(format, 400, 'The request body is not a JSON object')
    if (reply.status && reply.status >= 400) return rejection(format, reply.status, reply.message ?? 'Simulated error')
    try {
      return simulator.bill(format, body, atMs, { firstTokenMs: firstTokenMs + (reply.delayMs ?? 0), ...reply })
    } catch (error) {
      if (error instanceof VendorRejection) return error
      throw error
    }
  }

  async function answer<F extends Format>(route: Route<F>, context: Context) {
    const { format } = route
    const body: unknown = await context.req.json().catch(() => undefined)
    const request = isObject(body) ? body : {}
    const index = calls.length
    const atMs = now()
    const reply = { id: `sim${index}`, atMs, ...(isObject(body) && options.reply?.(request, { format, index })) }
    const outcome = settle(format, body, atMs, reply)
    const failed = outcome instanceof VendorRejection
    const result = failed ? { status: outcome.status, error: outcome.message } : { status: 200, bill: outcome }
    calls.push({ format, request, atMs, ...result })

    if (reply.delayMs) await sleep(reply.delayMs, undefined, { ref: false })
    const requestId = `req_sim${index}`
    if (failed) {
      return Response.json(outcome.body, { status: outcome.status, headers: { [route.requestIdHeader]: requestId } })
    }
    context.header(route.requestIdHeader, requestId)
    const response = respond(format, request, outcome, reply)
    if (!request.stream) return context.json<object>(response)
    return streamSSE(context, async (stream) => {
      for (const event of route.events(response, request)) await stream.writeSSE(event)
    })
  }

  const app = new Hono()
  const serve = <F extends Format>(route: Route<F>) => app.on('POST', route.paths, (context) => answer(route, context))
  serve(anthropicRoute)
  serve(openAiChatRoute)

  // The clients under test share this process, so its Request and Response must stay the platform's own.
  const server = createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false }))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    calls,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve())
        server.closeAllConnections()
      }),
  }
}
