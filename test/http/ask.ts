import { once } from 'node:events'
import { request } from 'node:http'
import { text as readText } from 'node:stream/consumers'
import { CID } from 'multiformats/cid'
import { decode } from 'multiformats/hashes/digest'

/** One request with exactly these headers, which `fetch` would add to. A `json` is sent as the body. */
export async function ask(
  url,
  { json, body = JSON.stringify(json), method = body === undefined ? 'GET' : 'POST', headers, localAddress } = {}
) {
  const [response] = await once(
    request(url, { method, headers, localAddress, agent: false })
      .on('error', () => {})
      .end(body),
    'response'
  )
  const text = await readText(response)
  return {
    status: response.statusCode,
    headers: response.headers,
    text,
    get json() {
      return JSON.parse(text)
    },
    get lines() {
      return text
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line))
    }
  }
}

export const NDJSON = { headers: { accept: 'application/x-ndjson' } }
export const base64 = (bytes) => Buffer.from(bytes).toString('base64')
export const cidOf = (multihash) => CID.createV1(0x55, decode(multihash)).toString()

/** The value of one series in Prometheus's text format. */
export function metric(text, series) {
  return Number(
    text
      .split('\n')
      .find((line) => line.startsWith(`${series} `))
      ?.slice(series.length)
  )
}
