import { toJsonSchema } from '@valibot/to-json-schema'
import type { GenericSchema } from 'valibot'
import { eventSchema } from '../core/protocol/schemas'
import { error } from './answers'
import type { Route } from './route'
import { ROUTES, uncheckedEvent } from './routes'

function jsonSchema(schema: GenericSchema) {
  const { $schema: _, ...converted } = toJsonSchema(schema, {
    target: 'draft-2020-12',
    typeMode: 'input',
    // JSON Schema cannot say what a check written as a function does.
    errorMode: 'ignore',
    overrideSchema: ({ valibotSchema }) =>
      valibotSchema === uncheckedEvent ? { $ref: '#/components/schemas/TelemetryEvent' } : undefined,
  })
  return converted
}

const asJson = (schema: object) => ({ content: { 'application/json': { schema } } })

function describeInput({ method, path, input, conditional }: Route) {
  const schema = jsonSchema(input)
  if (method === 'POST') return { requestBody: { required: true, ...asJson(schema) } }
  const parameters = Object.entries(schema.properties ?? {}).map(([name, property]) => ({
    name,
    in: path.includes(`:${name}`) ? 'path' : 'query',
    required: schema.required?.includes(name) ?? false,
    schema: property,
  }))
  if (conditional) parameters.push({ name: 'If-None-Match', in: 'header', required: false, schema: { type: 'string' } })
  return { parameters }
}

const describeOperation = (route: Route) => ({
  operationId: route.endpoint.toLowerCase().replace('/v1', '').replace(/\W+/g, '_'),
  summary: route.summary,
  description: route.scope === 'any' ? 'Takes any valid key.' : `Needs the scope \`${route.scope}\`.`,
  security: [{ apiKey: route.scope === 'any' ? [] : [route.scope] }],
  ...describeInput(route),
  responses: {
    200: { description: 'Done', ...asJson(jsonSchema(route.answer)) },
    ...(route.conditional && { 304: { description: 'The ETag in If-None-Match is still current' } }),
    default: { description: 'Refused or failed', ...asJson({ $ref: '#/components/schemas/Error' }) },
  },
})

export function describeApi(): object {
  const paths: Record<string, object> = {}
  for (const route of ROUTES) {
    const path = route.path.replace(/:(\w+)/g, '{$1}')
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: describeOperation(route) }
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Garner', version: '1', description: 'Readers must ignore fields that they do not know.' },
    // Relative to this document, so that it holds under any sub-path or proxy.
    servers: [{ url: '.' }],
    paths,
    components: {
      securitySchemes: { apiKey: { type: 'http', scheme: 'bearer' } },
      schemas: { TelemetryEvent: jsonSchema(eventSchema), Error: jsonSchema(error) },
    },
  }
}
