/** Keys and tokens are never published. They are known by where they lie and by what they hold, so a link or a copy hides none. */
import { type BigIntStats, existsSync } from 'node:fs'
import { readFile, stat } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js'
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import { parse } from 'jsonc-parser'
import { adminTokenFile } from '../../config/admin-token.js'
import { configFile, identityFile } from '../../config/folder.js'
import { IpnidError } from '../../errors.js'
import { view } from '../../protocol/bytes.js'

/** No file of keys or settings is larger. */
export const LARGEST_SECRET = 64 * 1024
/** What UnixFS puts around a small file's bytes is shorter than this. */
const WRAPPING = 32
const SHORTEST_SECRET = 32

/** What a data folder or a backup has at its top. */
const MARKS = ['identity.key', 'publisher/identity.key', 'publisher/chain/CURRENT', 'store/records/CURRENT']
/** ipnid's own names there, with their drafts and editors' copies. */
const OWN_NAME = /^(\.?(identity\.key|config\.json|admin\.token)|(publisher|store)$)/

const PEM_KEY = /^\s*(?=-----BEGIN |Bag Attributes)[^]*?-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----/
const ADMIN_TOKEN = /^[\da-f]{64}\n$/

export function secretRefusal(path: string): IpnidError {
  return new IpnidError('ERR_BAD_SOURCE', `${path} holds a key, a token or ipnid's own data, which is never published`)
}

export function isDataFolder(folder: string): boolean {
  return MARKS.some((mark) => existsSync(join(folder, mark)))
}

/** Whether the real path `path` is a data folder, or is among ipnid's own files in one. */
export function isDataPath(path: string): boolean {
  for (let at = path; dirname(at) !== at; at = dirname(at)) if (OWN_NAME.test(basename(at)) && isDataFolder(dirname(at))) return true
  return isDataFolder(path)
}

function isLibp2pKey(bytes: Buffer): boolean {
  // The protobuf's fields: a key type, then the key.
  if (bytes[0] !== 0x08 || bytes[1] > 3 || bytes[2] !== 0x12) return false
  try {
    return Boolean(privateKeyFromProtobuf(bytes))
  } catch {
    return false
  }
}

/** ipnid's `config.json` and `control.json`, and the configurations of Kubo and storetheindex. */
function isSettingsWithSecret(text: string): boolean {
  if (!/^\s*[{/]/.test(text) || !/"(token|password|s3SecretKey|PrivKey|location)"/.test(text)) return false
  try {
    const { admin, cql, mirror, store, Identity, token, port, pid } = parse(text) as Record<string, Record<string, unknown> | undefined>
    const hasLogin = typeof store?.location === 'string' && /:\/\/[^/]*:[^/]*@/.test(store.location)
    return Boolean(admin?.token || cql?.password || mirror?.s3SecretKey || Identity?.PrivKey || hasLogin || (token && port && pid))
  } catch {
    return false
  }
}

export class Secrets {
  private constructor(
    /** The real path of the publisher's own data folder. */
    readonly folder: string,
    private readonly files: BigIntStats[],
    private readonly keys: Buffer[]
  ) {}

  /** Those of the data folder `folder`, and the TLS key, as they are now. */
  static async read(folder: string, tlsKey: string | undefined): Promise<Secrets> {
    const keyFiles = [identityFile(folder), identityFile(join(folder, 'publisher')), adminTokenFile(folder), ...(tlsKey ? [tlsKey] : [])]
    const files = await Promise.all([...keyFiles, configFile(folder)].map((file) => stat(file, { bigint: true }).catch(() => [])))
    const keys = await Promise.all(keyFiles.map((file) => readFile(file).catch(() => Buffer.alloc(0))))
    return new Secrets(
      folder,
      files.flat(),
      keys.filter(({ length }) => length >= SHORTEST_SECRET)
    )
  }

  /** Whether a block is one of this publisher's own keys, bare or as a UnixFS file. Others' keys in a CAR are its maker's choice. */
  inBlock(bytes: Uint8Array): boolean {
    return this.keys.some((key) => bytes.length >= key.length && bytes.length < key.length + WRAPPING && view(bytes).includes(key))
  }

  /** Whether a whole file's bytes are a key or a token. */
  inContent(bytes: Buffer): boolean {
    if (bytes.length > LARGEST_SECRET) return false
    if (this.inBlock(bytes) || isLibp2pKey(bytes)) return true
    const text = legacyHookDecode(bytes)
    return PEM_KEY.test(text) || isSettingsWithSecret(text)
  }

  /** `bytes` are absent for a file that is larger than `LARGEST_SECRET`. */
  inFile(stats: BigIntStats, bytes: Buffer | undefined): boolean {
    if (this.files.some(({ dev, ino }) => ino !== 0n && dev === stats.dev && ino === stats.ino)) return true
    if (!bytes) return false
    // An admin token looks like a checksum, but is one that only its owner may read.
    return this.inContent(bytes) || ((stats.mode & 0o077n) === 0n && ADMIN_TOKEN.test(bytes.toString('latin1')))
  }
}
