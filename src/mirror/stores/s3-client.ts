/** The AWS SDK's client, sending through ours, so that it takes the same proxy. The SDK is loaded at the first call. */
import type { S3 } from '@aws-sdk/client-s3'
import type { Config } from '../../config/schema.js'
import { codeOf } from '../../errors.js'
import { HttpClient } from '../../transport/http/client.js'

/** What the SDK hands over. It is signed, and its path is escaped. */
interface SdkRequest {
  protocol: string
  hostname: string
  port?: number
  method: string
  path: string
  query?: Record<string, string | string[] | null>
  headers: Record<string, string>
  body?: string | Uint8Array
}

/** As the signature has it: all but RFC 3986's unreserved characters. */
function escaped(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`)
}

function targetOf({ path, query = {} }: SdkRequest): string {
  const pairs = Object.entries(query).flatMap(([key, values]) => [values].flat().map((value) => `${escaped(key)}=${escaped(value ?? '')}`))
  return pairs.length > 0 ? `${path}?${pairs.join('&')}` : path
}

/** It also carries the requests for credentials to STS and SSO, so it has a client for each origin. */
class RequestHandler {
  private readonly clients = new Map<string, HttpClient>()

  async handle(request: SdkRequest, { abortSignal }: { abortSignal?: unknown } = {}): Promise<{ response: object }> {
    const { protocol, hostname, port, method, headers, body } = request
    const origin = `${protocol}//${hostname}${port ? `:${port}` : ''}`
    const client = this.clients.get(origin) ?? new HttpClient(origin)
    this.clients.set(origin, client)
    try {
      const answer = await client.request(targetOf(request), { method, headers, body, signal: abortSignal as AbortSignal | undefined })
      const joined = Object.entries(answer.headers).map(([name, value]) => [name, String(value)] as const)
      return { response: { statusCode: answer.status, headers: Object.fromEntries(joined), body: answer.body } }
    } catch (error) {
      // The SDK retries by Node's codes.
      throw codeOf(error) === 'UND_ERR_SOCKET' ? Object.assign(error as Error, { code: 'ECONNRESET' }) : error
    }
  }

  destroy(): void {
    void Promise.allSettled([...this.clients.values()].map((client) => client.close()))
  }
}

export async function connect({ s3Endpoint, s3Region, s3AccessKey, s3SecretKey }: Config['mirror']): Promise<S3> {
  // The SDK's warning is of its future versions, and ours is pinned.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true'
  const { S3 } = await import('@aws-sdk/client-s3')
  return new S3({
    endpoint: s3Endpoint || undefined,
    forcePathStyle: s3Endpoint !== '',
    region: s3Region || (s3Endpoint ? process.env.AWS_REGION || 'us-east-1' : undefined),
    credentials: s3AccessKey ? { accessKeyId: s3AccessKey, secretAccessKey: s3SecretKey } : undefined,
    // Many other servers lack these checksums, and every block is checked against its CID anyway.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    // undici refuses that header.
    expectContinueHeader: false,
    requestHandler: new RequestHandler()
  })
}
