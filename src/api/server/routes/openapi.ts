import * as z from 'zod/mini'
import { releaseNumber } from '../../../node/system/release.js'
import { errorReply } from '../../forms/schemas.js'
import type { Route } from '../call/route.js'

interface JsonSchema {
  readonly description?: string
  readonly properties?: Record<string, JsonSchema>
  readonly required?: string[]
}

/** The OpenAPI 3.1 document, whose schemas are plain JSON Schema and so come straight from those that validate. */
export function describeApi(routes: readonly Route[]): object {
  const paths: Record<string, Record<string, object>> = {}
  for (const route of routes) (paths[route.url] ??= {})[route.method.toLowerCase()] = describeOperation(route)
  return {
    openapi: '3.1.0',
    info: { title: 'peelsync', version: releaseNumber() },
    components: {
      securitySchemes: {
        token: { type: 'http', scheme: 'bearer', description: 'The file api-token in the data folder.' },
      },
      responses: { failure: { description: 'The cause, with a stable code.', content: contentOf(errorReply) } },
    },
    security: [{ token: [] }],
    paths,
  }
}

function describeOperation({ summary, path, query, headers = {}, body, takesBytes, returns, isPublic }: Route): object {
  const fromHeaders = Object.entries(headers).map(([name, description]) => ({
    name,
    in: 'header',
    description,
    schema: { type: 'string' },
  }))
  const takes = takesBytes ? 'application/octet-stream' : body
  return {
    summary,
    parameters: [...parametersOf(path, 'path'), ...parametersOf(query, 'query'), ...fromHeaders],
    ...(takes !== undefined && { requestBody: { content: contentOf(takes) } }),
    responses: {
      200: { description: 'Done.', content: contentOf(returns) },
      default: { $ref: '#/components/responses/failure' },
    },
    ...(isPublic && { security: [] }),
  }
}

function parametersOf(schema: z.ZodMiniType | undefined, place: string): object[] {
  const { properties = {}, required = [] } = schema === undefined ? {} : jsonSchemaOf(schema)
  return Object.entries(properties).map(([name, { description, ...rest }]) => ({
    name,
    in: place,
    required: required.includes(name),
    description,
    schema: rest,
  }))
}

function contentOf(form: z.ZodMiniType | string): object {
  return typeof form === 'string' ? { [form]: {} } : { 'application/json': { schema: jsonSchemaOf(form) } }
}

function jsonSchemaOf(schema: z.ZodMiniType): JsonSchema {
  const { $schema: _dialect, ...rest } = z.toJSONSchema(schema, { io: 'input' })
  return rest as JsonSchema
}
