/** storetheindex's `Ingest.AdvertisementMirror` as our `mirror` section. It has an older and a newer set of keys. */
import type { GoSettings } from './go-settings.js'
import type { ConfigInput } from './schema.js'

const SECTION = 'Ingest.AdvertisementMirror'

const MODES = ['none', 'read', 'write', 'readwrite']

type Mirror = NonNullable<ConfigInput['mirror']>

export function mirrorOf(source: GoSettings, notes: string[]): Mirror {
  let s3: Mirror | undefined

  function locationOf(key: string, isUsed: boolean | undefined): string | undefined {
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

  const mode = source.text(`${SECTION}.MainMode`) ?? 'none'
  if (!MODES.includes(mode)) throw new Error(`${SECTION}.MainMode must be one of ${MODES.join(', ')}`)
  const [writes, reads] = [source.boolean(`${SECTION}.Write`), source.boolean(`${SECTION}.Read`)]
  if (mode !== 'none' && (writes || reads)) throw new Error(`${SECTION} has both MainMode and the older Read or Write`)
  const main = locationOf(`${SECTION}.Main`, mode !== 'none')
  const write = mode.endsWith('write') ? main : locationOf(`${SECTION}.Storage`, writes)
  const read = [
    mode.startsWith('read') ? main : undefined,
    ...['Retrieval', 'FallbackRetrieval'].map((name) => locationOf(`${SECTION}.${name}`, reads)),
    ...source.sections(`${SECTION}.External`).map((key) => {
      // Both kinds of file are read.
      source.ignore(`${key}.Compress`)
      return locationOf(key, true)
    })
  ].filter((each) => each !== undefined)
  const compress = [`${SECTION}.Compress`, `${SECTION}.Main.Compress`].map((key) => source.text(key)).includes('none') ? 'none' : undefined
  return { write, read: read.length > 0 ? [...new Set(read)] : undefined, compress, ...s3 }
}
