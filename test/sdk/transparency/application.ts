import { user } from '../../tools/simulator/support'
import { deepFreeze } from '../client/support'
import { APIS, isThought } from './apis'
import { blankOpaqueValues } from './model'
import { listTools, writeFirstTurn, writeSystem } from './prompts'

const describeError = (error) => ({
  error: error.constructor.name,
  status: error.status,
  message: blankOpaqueValues(error.message),
})

/** A request's prompt with its markers, by which to tell whether it arrived as it was written. */
export const toPromptKey = ({ system, messages, input, tools }) => JSON.stringify([system, messages, input, tools])

function send(resource, params, delivery, signal) {
  return delivery === 'helper' ? resource.stream(params, { signal }) : resource.create(params, { signal })
}

async function read(api, response, delivery, stopsEarly) {
  if (delivery === 'plain') return { answer: response }
  // A helper keeps nothing for a reader that comes late, and would leave this one waiting for ever.
  if (response.ended) return { streamed: 'The stream had ended before it could be read.' }
  const events = []
  let streamed = ''
  for await (const event of response) {
    events.push(event)
    streamed += api.readText(event) ?? ''
    if (stopsEarly && streamed) return { streamed }
  }
  return { streamed, answer: delivery === 'helper' ? await api.finish(response) : api.assemble(events) }
}

/** An application that holds conversations through the vendors' SDKs, and writes down all that it sees. */
export class Application {
  /** What the application saw, which must not depend on Garner. */
  readonly transcript = []
  /** Every turn that was answered, oldest first. A turn is never changed, so any of them can be continued. */
  readonly answered = []
  readonly writtenPrompts = new Set()
  callsThroughGarner = 0
  /** The application's own clock, for its prompts. */
  time = 0
  private questions = 0

  constructor(private readonly setting) {}

  /** The first turn of a new conversation. */
  open(site) {
    const customer = ++this.questions
    const turns = [user(writeFirstTurn(site, `Where is order ${customer}?`))]
    return { site, customer, tenant: `tenant-${customer % 2}`, turns }
  }

  followUp({ site, customer, tenant, turns, answer }) {
    const api = APIS[site.api]
    const sendsThoughts = site.followUps === 'send thoughts'
    const output = api.readOutput(answer).filter((item) => sendsThoughts || !isThought(item))
    const next = api.nextTurns(output, `And question ${++this.questions}?`)
    if (sendsThoughts && site.api === 'stored responses') {
      return { site, customer, tenant, turns: next.question, previousId: answer.id }
    }
    return { site, customer, tenant, turns: [...turns, ...next.answer, ...next.question] }
  }

  write(turn) {
    const system = turn.system ?? writeSystem(turn, this.time)
    const request = APIS[turn.site.api].write(turn.site, { ...turn, system, tools: listTools(turn) })
    this.writtenPrompts.add(toPromptKey(request))
    return JSON.parse(JSON.stringify(request))
  }

  /** Starts all the calls at once, and reads their answers once every one has returned. */
  async ask(worker, turns, { delivery, signal = undefined, stopsEarly = false }) {
    const calls = turns.map((turn) => {
      const { call, client } = this.connect(worker, turn, delivery)
      const resource = APIS[turn.site.api].resource(client)
      const params = deepFreeze({ ...this.write(turn), ...(delivery === 'stream' && { stream: true }) })
      return call(
        params,
        (sent) => send(resource, sent, delivery, signal),
        (ping) => resource.create(ping),
      )
    })
    if (worker.isCounting) this.callsThroughGarner += calls.length
    await Promise.allSettled(calls)
    const readings = calls.map(async (call, at) =>
      read(APIS[turns[at].site.api], (await call).response, delivery, stopsEarly),
    )
    const outcomes = await Promise.all(readings.map((reading) => reading.catch(describeError)))
    for (const [at, outcome] of outcomes.entries()) this.note(turns[at], outcome)
  }

  /** `fetch` copies its arguments before it returns, so a loop may fill the same objects in for each call. */
  async askWithSameObjects(worker, turns) {
    const api = APIS[turns[0].site.api]
    const init = { method: 'POST', headers: new Headers({ 'content-type': 'application/json' }), body: '' }
    const params = this.write(turns[0])
    const calls = turns.map((turn) => {
      const { call, client } = this.connect(worker, turn, 'raw')
      const post = (sent) => {
        init.headers.set('x-api-key', turn.tenant)
        init.body = JSON.stringify(sent)
        return client.fetch(client.baseURL + api.path, init)
      }
      overwrite(params, this.write(turn))
      return call(params, post, (ping) => api.resource(client).create(ping))
    })
    if (worker.isCounting) this.callsThroughGarner += calls.length
    for (const [at, call] of calls.entries()) this.note(turns[at], { answer: await (await call).response.json() })
  }

  async countTokens(worker, turn) {
    const { client, sideFetch } = this.connect(worker, turn, 'plain')
    const { max_tokens, ...params } = this.write(turn)
    const resource = APIS.messages.resource({ ...client, fetch: sideFetch })
    this.transcript.push(await resource.countTokens(params).then(({ input_tokens }) => input_tokens, describeError))
  }

  private connect(worker, { site, tenant, tag = site.name }, delivery) {
    const given = this.setting.callOptions(site)
    const { call, baseURL, fetch, sideFetch } = worker.connect({
      ...given,
      tags: { ...given.tags, feature: site.hasTag ? tag : undefined },
      // Callbacks that send the same params to other accounts, or return other kinds of result, need a scope each.
      scope: `${tenant} ${delivery}`,
    })
    return { call, sideFetch, client: { baseURL, fetch, apiKey: tenant, maxRetries: 0 } }
  }

  private note(turn, { answer, ...seen }) {
    if (answer) {
      seen.output = blankOpaqueValues(JSON.stringify(APIS[turn.site.api].readOutput(answer)))
      seen.droppedThoughts = answer.input_transformations ?? []
      if (!turn.isAside) this.answered.push({ ...turn, answer })
    }
    this.transcript.push(seen)
  }
}

/** Gives an object the values of another of the same shape, in place at every depth. */
function overwrite(target, source) {
  for (const [key, value] of Object.entries(source)) {
    if (typeof value === 'object') overwrite(target[key], value)
    else target[key] = value
  }
}
