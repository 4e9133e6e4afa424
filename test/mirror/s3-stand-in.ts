/** A bucket named `cars` in memory, with S3's rights and its answers when one is lacking. gofakes3 has no rights. */
import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'

/** `rights` may be changed in place. `refuses` may give a request a status and an error code. */
export async function startBucket(t, rights, host = '127.0.0.1') {
  const bucket = { objects: new Map(), uploads: new Map(), requests: [], rights, refuses: async () => undefined }
  const server = createServer(async (request, response) => {
    const { pathname, searchParams: query } = new URL(request.url, 'http://s3.invalid')
    const [{ method }, key, id] = [request, pathname.slice('/cars/'.length), query.get('uploadId')]
    const body = await buffer(request).catch(() => undefined)
    if (!body) return
    const seen = { method, key, part: query.get('partNumber'), bytes: body.length, target: request.url }
    bucket.requests.push(seen)
    const fail = (status, code) => response.writeHead(status).end(code && `<Error><Code>${code}</Code><Message>Refused</Message></Error>`)
    const refusal = await bucket.refuses(seen)
    if (refusal) return fail(...refusal)
    if (!rights[method !== 'GET' && method !== 'HEAD' ? 'put' : key ? 'get' : 'list']) return fail(403, 'AccessDenied')
    if (!key) {
      const keys = [...bucket.objects.keys()].filter((each) => each.startsWith(query.get('prefix')))
      return response.end(`<ListBucketResult>${keys.map((each) => `<Contents><Key>${each}</Key></Contents>`).join('')}</ListBucketResult>`)
    }
    if (query.has('uploads')) {
      const UploadId = `upload+${bucket.requests.length}`
      bucket.uploads.set(UploadId, [])
      return response.end(`<InitiateMultipartUploadResult><UploadId>${UploadId}</UploadId></InitiateMultipartUploadResult>`)
    }
    if (id && method === 'PUT') return response.writeHead(200, { etag: `"${bucket.uploads.get(id).push(body)}"` }).end()
    if (id) {
      if (method === 'POST') bucket.objects.set(key, Buffer.concat(bucket.uploads.get(id)))
      bucket.uploads.delete(id)
      return response.end('<CompleteMultipartUploadResult></CompleteMultipartUploadResult>')
    }
    if (method === 'PUT') bucket.objects.set(key, body)
    const object = bucket.objects.get(key)
    if (!object) return rights.list ? fail(404, 'NoSuchKey') : fail(403, 'AccessDenied')
    if (!request.headers.range) return response.end(method === 'GET' ? object : undefined)
    if (object.length === 0) return fail(416, 'InvalidRange')
    response.writeHead(206, { 'content-range': `bytes 0-0/${object.length}` }).end(object.subarray(0, 1))
  })
  await once(server.listen(0, host), 'listening')
  t.after(() => server.close().closeAllConnections())
  const s3Endpoint = `http://${host}:${server.address().port}`
  return Object.assign(bucket, { settings: { s3Endpoint, s3Region: 'us-east-1', s3AccessKey: 'test', s3SecretKey: 'test' } })
}
