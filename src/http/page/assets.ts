/** The page's own files. They hold no data: the scripts fetch that, and write it only as text. */
import { hash } from 'node:crypto'
import { readdir, readFile } from 'node:fs/promises'
import { extname } from 'node:path'
import { HttpError, type Call } from '../reply.js'

/** As seen from dist/src/http/page. The compiler does not copy them, so the package ships this folder of the source. */
const FOLDER = new URL('../../../../src/http/page/assets/', import.meta.url)

const TYPES: Record<string, string> = { '.html': 'text/html', '.css': 'text/css', '.js': 'text/javascript' }

/** Only our own scripts and style may run, and nothing is loaded from elsewhere. */
const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'self'"

type Assets = Map<string, { text: string; etag: string }>

let assets: Assets | undefined

async function readAssets(): Promise<Assets> {
  const read: Assets = new Map()
  for (const name of (await readdir(FOLDER)).filter((each) => extname(each) in TYPES)) {
    const text = await readFile(new URL(name, FOLDER), 'utf8')
    read.set(name, { text, etag: `"${hash('sha256', text, 'base64url')}"` })
  }
  return read
}

export async function sendAsset(call: Call, name: string): Promise<void> {
  const asset = (assets ??= await readAssets()).get(name)
  if (!asset) throw new HttpError(404, 'Not Found')
  const headers = ['Content-Security-Policy', POLICY, 'X-Content-Type-Options', 'nosniff', 'Cache-Control', 'no-cache', 'ETag', asset.etag]
  if (call.request.headers['if-none-match']?.includes(asset.etag)) call.empty(304, headers)
  else call.send(200, `${TYPES[extname(name)]}; charset=utf-8`, asset.text, headers)
}
