/** storetheindex's `Ingest.AdvertisementMirror` as our `mirror` section. */
import type { GoSettings } from './go-settings.js'
import type { ConfigInput } from './schema.js'

const SECTION = 'Ingest.AdvertisementMirror'

type Mirror = NonNullable<ConfigInput['mirror']>

export function mirrorOf(source: GoSettings, notes: string[]): Mirror {
  let s3: Mirror | undefined

  function locationOf(name: string, isUsed: boolean | undefined): string | undefined {
    const key = `${SECTION}.${name}`
    // A folder that is in use says how it is split, in a file of its own.
    source.ignore(`${key}.Local.DefaultPathSplit`)
    const type = isUsed ? source.text(`${key}.Type`) : undefined
    if (type === undefined || type === 'none') return undefined
    const field = { local: 'Local.BasePath', http: 'HTTP.BaseURL', s3: 'S3.BucketName' }[type]
    if (!field) throw new Error(`${key}.Type must be local, s3, http or none`)
    const place = source.text(`${key}.${field}`)
    if (!place) throw new Error(`${key}.${field} is not set`)
    if (type !== 's3') return place
    const [s3Endpoint, s3Region, s3AccessKey, s3SecretKey] = ['Endpoint', 'Region', 'AccessKey', 'SecretKey'].map((each) =>
      source.text(`${key}.S3.${each}`)
    )
    const access = { s3Endpoint, s3Region, s3AccessKey, s3SecretKey }
    s3 ??= access
    if (JSON.stringify(s3) !== JSON.stringify(access))
      notes.push(`all buckets share one endpoint, region and key, so those of ${key} are left out; review mirror.s3*`)
    return `s3://${place}`
  }

  const write = locationOf('Storage', source.boolean(`${SECTION}.Write`))
  const reads = source.boolean(`${SECTION}.Read`)
  const read = [...new Set([locationOf('Retrieval', reads), locationOf('FallbackRetrieval', reads)])].filter((each) => each !== undefined)
  const compress = source.text(`${SECTION}.Compress`) === 'none' ? 'none' : undefined
  return { write, read: read.length > 0 ? read : undefined, compress, ...s3 }
}
