import { z } from 'zod'
import { duration, timeout } from '../values.js'

export type LocationKind = 'folder' | 's3' | 'http'

/** `user:password@`, at the start or where a mistyped URL has it. */
const LOGIN = /^[^/\\]+:[^/\\]*@|\/\/[^/]*:.*@/

/** An unescaped `/`, `?` or `#` in a password puts its rest behind the host, where messages would show it. */
function isSoundUrl(location: string): boolean {
  return URL.canParse(location) && !/^https?:\/\/[^/?#\\]*[/?#\\].*@/i.test(location)
}

/** What a mirror's location names, or nothing if it is malformed. A mistyped URL must not become a folder that is named by its password. */
export function locationKind(location: string): LocationKind | undefined {
  if (/^s3:\/\/[\w.-]+(\/.*)?$/i.test(location)) return 's3'
  if (/^https?:\/\/[^/]/i.test(location)) return isSoundUrl(location) ? 'http' : undefined
  return location === '' || /^\s*([a-z][a-z\d+.-]+:\/|s3:|https?(:|\/\/))/i.test(location) || LOGIN.test(location) ? undefined : 'folder'
}

export const READABLE = 'a folder, "s3://bucket/prefix" or an HTTP URL, with any / ? # or @ in its password escaped'

const text = z.string().trim()

export const mirror = z.strictObject({
  write: text
    .refine(
      (location) => location === '' || ['folder', 's3'].includes(locationKind(location) ?? ''),
      'must be a folder or "s3://bucket/prefix"'
    )
    .default('')
    .describe('Where to keep a CAR mirror: `s3://bucket/prefix`, or a folder, relative to the data folder.'),
  read: z
    .array(text.refine((location) => locationKind(location) !== undefined, `must be ${READABLE}`))
    .default([])
    .describe('Mirrors tried in order before the publisher: folders, S3 or HTTP URLs.'),
  compress: z.enum(['gzip', 'none']).default('gzip').describe('`gzip` or `none`, for writing. Both are read.'),
  keepRemoved: duration.prefault('7d').describe("How long the mirror that is written keeps a removed context's entries."),
  timeout: timeout.prefault('2s').describe('A mirror that takes longer for a block is skipped for 15 times as long.'),
  s3Endpoint: text
    .refine((url) => url === '' || locationKind(url) === 'http', 'must be a URL such as "https://s3.example.org"')
    .refine((url) => !url.includes('@'), 'must hold no login; give s3AccessKey and s3SecretKey')
    .default('')
    .describe("The URL of an S3 server other than Amazon's."),
  s3Region: text.default('').describe('Empty: that of the AWS environment, or `us-east-1` with `s3Endpoint`.'),
  s3AccessKey: text.default('').describe("Empty: the AWS SDK's usual credentials."),
  s3SecretKey: text.default('').describe('Its secret.')
})
