import * as v from 'valibot'
import { BadRequestError } from '../core/protocol/errors'
import type { ApiKey } from '../core/protocol/management'
import { type Operation, splitEndpoint } from '../core/protocol/management-calls'
import type { Signer } from '../service/signer'
import type { Tenant } from './tenants'

/** Everything that a route's handler can use. It is limited to the account of the request's key. */
export interface Caller extends Tenant {
  key: ApiKey
  signer: Signer
  headers: Headers
  /** Starts whatever work has fallen due in the account, without waiting for it. */
  scheduleWork(): void
}

interface Description extends Operation {
  /** Whether the body's `events` are a batch, which is limited in length and whose events fail one by one. */
  batch?: boolean
}

export interface Route extends Description {
  method: string
  path: string
  input: v.ObjectSchema<v.ObjectEntries, undefined>
  answer: v.GenericSchema
  run(caller: Caller, input: unknown): Promise<unknown>
}

interface Definition<Input extends v.ObjectEntries, Answer extends v.GenericSchema> extends Description {
  /** Fields of the path, the query and, on a POST, the body. */
  input?: Input
  answer: Answer
  handle(
    caller: Caller,
    input: v.InferOutput<v.ObjectSchema<Input, undefined>>,
  ): Promise<v.InferInput<Answer> | Response>
}

export function route<Input extends v.ObjectEntries, Answer extends v.GenericSchema>({
  handle,
  ...definition
}: Definition<Input, Answer>): Route {
  const [method, path] = splitEndpoint(definition.endpoint)
  const input = v.object(definition.input ?? ({} as Input))
  return {
    ...definition,
    method,
    path,
    input,
    run(caller, given) {
      const result = v.safeParse(input, given, { abortEarly: true })
      if (result.success) return handle(caller, result.output)
      const [issue] = result.issues
      // The value is left out, as it could be anything.
      const fault = issue.input === undefined ? 'Missing' : issue.message.split(' but received ')[0]
      throw new BadRequestError(`${v.getDotPath(issue)}: ${fault}`)
    },
  }
}
