/** Reads a source's listing of its snapshot. Its names become paths on our disk, so nothing in it is taken on trust. */
import { IpnidError } from '../../errors.js'
import { quoted } from '../../protocol/errors.js'
import { FORMAT_VERSION } from '../../store/level/folder.js'
import type { Snapshot, SnapshotFile } from './blocks.js'

/** Up to eight parts, none of which starts or ends with a dot. */
const SAFE_NAME = /^\w([\w.-]{0,126}\w)?(\/\w([\w.-]{0,126}\w)?){0,7}$/
const WINDOWS_DEVICE = /(^|\/)(con|prn|aux|nul|com\d|lpt\d)($|[./])/i

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0

function checkNames(files: SnapshotFile[]): string | undefined {
  // Some file systems ignore case.
  const names = new Set<string>()
  for (const { name } of files) {
    if (!SAFE_NAME.test(name) || WINDOWS_DEVICE.test(name)) return `${quoted(name)} is not the name of a store's file`
    if (names.has(name.toLowerCase())) return `it names ${quoted(name)} twice`
    names.add(name.toLowerCase())
  }
  for (const { name } of files) {
    for (let end = name.indexOf('/'); end >= 0; end = name.indexOf('/', end + 1))
      if (names.has(name.slice(0, end).toLowerCase())) return `it names ${quoted(name.slice(0, end))} as a file and as a folder`
  }
  return files.some(({ name }) => name === 'records/CURRENT') ? undefined : 'it has no store'
}

export function readListing(text: string, origin: string): Snapshot {
  const refusal = (why: string): IpnidError => new IpnidError('ERR_RESTORE', `the snapshot of ${origin} is refused: ${why}`)
  const malformed = refusal("its listing cannot be read; is that an ipnid's admin port?")
  let listing: { ID?: unknown; Format?: unknown; Files?: unknown }
  try {
    listing = Object(JSON.parse(text)) as object
  } catch {
    throw malformed
  }
  const { ID: id, Format: format, Files } = listing
  if (isCount(format) && format > Number(FORMAT_VERSION)) {
    throw new IpnidError(
      'ERR_STORE_VERSION',
      `the store of ${origin} has format version ${format}, and this ipnid reads up to version ${FORMAT_VERSION}: upgrade this one first`
    )
  }
  if (typeof id !== 'string' || !/^[\w-]{1,64}$/.test(id) || !isCount(format) || !Array.isArray(Files)) throw malformed
  const files = Files.map((entry): SnapshotFile => {
    const { Name: name, Size: size } = Object(entry) as Record<string, unknown>
    if (typeof name !== 'string' || !isCount(size)) throw malformed
    return { name, size }
  })
  const problem = checkNames(files)
  if (problem) throw refusal(problem)
  return { id, format, files }
}
