import {
  type GenericSchema,
  getDotPath,
  type InferInput,
  type InferOutput,
  type ObjectEntries,
  type ObjectSchema,
  object,
  safeParse,
} from 'valibot'
import { BadRequestError } from '../protocol/errors'
import type { ApiKey, ApiKeyScope } from '../protocol/management'
import type { Signer } from '../service/signer'
import type { ServerLimits } from './limits'
import type { Tenant } from './tenants'

/** All that a route can reach. The account is the key's, so no route can touch another. */
export interface Caller extends Tenant {
  key: ApiKey
  signer: Signer
  limits: ServerLimits
  headers: Headers
  /** Starts whatever work has fallen due in the account, without waiting for it. */
  checkDueWork(): void
}

interface Description {
  /** The method and path, such as `GET /v1/account`. */
  endpoint: `${'GET' | 'POST' | 'DELETE'} /${string}`
  summary: string
  /** `any` takes every valid key. */
  scope: ApiKeyScope | 'any'
  /** Whether the answer has an ETag, and is 304 to a matching `If-None-Match`. */
  conditional?: boolean
}

export interface Route extends Description {
  method: string
  path: string
  input: ObjectSchema<ObjectEntries, undefined>
  answer: GenericSchema
  run(caller: Caller, input: unknown): Promise<unknown>
}

interface Definition<Input extends ObjectEntries, Answer extends GenericSchema> extends Description {
  /** Fields of the path, the query and, on a POST, the body. */
  input?: Input
  answer: Answer
  handle(caller: Caller, input: InferOutput<ObjectSchema<Input, undefined>>): Promise<InferInput<Answer> | Response>
}

export function route<Input extends ObjectEntries, Answer extends GenericSchema>({
  handle,
  ...definition
}: Definition<Input, Answer>): Route {
  const [method = '', path = ''] = definition.endpoint.split(' ')
  const input = object(definition.input ?? ({} as Input))
  return {
    ...definition,
    method,
    path,
    input,
    run(caller, given) {
      const result = safeParse(input, given, { abortEarly: true })
      if (result.success) return handle(caller, result.output)
      const [issue] = result.issues
      // The value is left out, as it could be anything.
      const fault = issue.input === undefined ? 'Missing' : issue.message.split(' but received ')[0]
      throw new BadRequestError(`${getDotPath(issue)}: ${fault}`)
    },
  }
}
