/** A server's certificate and key, which follow their files. */
import { createPrivateKey, X509Certificate } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { isIP, isIPv6, SocketAddress } from 'node:net'
import { resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createSecureContext } from 'node:tls'
import { isLoopback } from '../config/socket-address.js'
import { decodeText } from '../config/text.js'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import type { Logger } from '../log.js'

/** The files are read, not watched: certbot and Kubernetes renew by swapping symbolic links, which a watch misses. */
const CHECK_INTERVAL_MS = 1000

const READ_FAULTS: Record<string, string | undefined> = {
  ENOENT: 'there is no such file',
  EACCES: 'this user may not read it',
  EISDIR: 'it is a folder'
}

export interface CertificateFiles {
  /** PEM: the certificate, then its intermediates. */
  certFile: string
  /** PEM, without a passphrase. */
  keyFile: string
}

export interface KeyPair {
  cert: string
  key: string
}

function attempt<T>(step: () => T, describe: (cause: unknown) => string): T {
  try {
    return step()
  } catch (cause) {
    throw new IpnidError('ERR_TLS', describe(cause), { cause })
  }
}

/** OpenSSL takes neither the indentation of a pasted block, nor two blocks that `cat` has joined on one line. */
function pemOf(bytes: Buffer): string {
  return decodeText(bytes).replaceAll(/^\s+/gm, '').replaceAll('----------', '-----\n-----')
}

async function readPair({ certFile, keyFile }: CertificateFiles): Promise<KeyPair> {
  const read = (what: string, file: string): Promise<string> =>
    readFile(file).then(pemOf, (cause: unknown) => {
      const why = READ_FAULTS[codeOf(cause) ?? ''] ?? messageOf(cause)
      throw new IpnidError('ERR_TLS', `cannot read the TLS ${what} ${resolve(file)}: ${why}`, { cause })
    })
  return { cert: await read('certificate', certFile), key: await read('key', keyFile) }
}

/** The pair's own certificate, once a server could use the pair. */
function leafOf(pair: KeyPair, { certFile, keyFile }: CertificateFiles): X509Certificate {
  const leaf = attempt(
    () => new X509Certificate(pair.cert),
    () => `${certFile} holds no PEM certificate${pair.cert.includes('PRIVATE KEY') ? ', but a key' : ''}`
  )
  const key = attempt(
    () => createPrivateKey({ key: pair.key, passphrase: '' }),
    () => (pair.key.includes('ENCRYPTED') ? `the key in ${keyFile} needs a passphrase; remove that` : `${keyFile} holds no PEM private key`)
  )
  if (!leaf.checkPrivateKey(key))
    throw new IpnidError('ERR_TLS', `the key in ${keyFile} is not that of the first certificate in ${certFile}`)
  attempt(
    () => createSecureContext(pair),
    (cause) => `${certFile} is not a usable PEM chain: ${messageOf(cause)}`
  )
  return leaf
}

/** Why clients refuse the certificate at this time, if they do. */
function validityFault({ validFrom, validTo }: X509Certificate): string | undefined {
  if (Date.now() > Date.parse(validTo)) return `expired at ${new Date(validTo).toISOString()}`
  if (Date.now() < Date.parse(validFrom)) return `is not valid before ${new Date(validFrom).toISOString()}`
  return undefined
}

export class Certificate {
  private readonly listeners: ((pair: KeyPair) => void)[] = []
  private readonly closing = new AbortController()
  /** What the last check found wrong, and whether the log has it. */
  private lastFault?: { message: string; isLogged: boolean }

  private constructor(
    public pair: KeyPair,
    private leaf: X509Certificate,
    private readonly files: () => CertificateFiles,
    private readonly logger: Logger
  ) {}

  /** Rejects with `ERR_TLS`. An expired certificate is only logged, so that it stops no other work and its renewal is picked up. */
  static async open(files: () => CertificateFiles, logger: Logger): Promise<Certificate> {
    const pair = await readPair(files())
    const certificate = new Certificate(pair, leafOf(pair, files()), files, logger)
    void certificate.follow()
    return certificate
  }

  /** Milliseconds since the epoch. */
  get expiry(): number {
    return Date.parse(this.leaf.validTo)
  }

  onRenewal(listener: (pair: KeyPair) => void): void {
    this.listeners.push(listener)
  }

  covers(host: string): boolean {
    try {
      return (isIP(host) ? this.leaf.checkIP(host) : this.leaf.checkHost(host)) !== undefined
    } catch {
      return false
    }
  }

  /**
   * The host under which other machines can verify a server: the certificate's first name, or else its first address.
   * Wildcards and names of loopback do not count.
   */
  get publicHost(): string | undefined {
    const listed = (kind: string): string[] =>
      (this.leaf.subjectAltName ?? '').split(', ').flatMap((entry) => (entry.startsWith(kind) ? entry.slice(kind.length) : []))
    const addresses = listed('IP Address:').map((address) =>
      isIPv6(address) ? new SocketAddress({ address, family: 'ipv6' }).address : address
    )
    return [...listed('DNS:'), ...addresses].find((host) => /^[\w.:-]+$/.test(host) && !isLoopback(host))
  }

  close(): void {
    this.closing.abort()
  }

  private async follow(): Promise<void> {
    while (await sleep(CHECK_INTERVAL_MS, true, { ref: false, signal: this.closing.signal }).catch(() => false)) {
      await this.check().then(
        () => (this.lastFault = undefined),
        (error: unknown) => this.report(messageOf(error))
      )
    }
  }

  private async check(): Promise<void> {
    const files = this.files()
    const pair = await readPair(files)
    const isNew = pair.cert !== this.pair.cert || pair.key !== this.pair.key
    const leaf = isNew ? leafOf(pair, files) : this.leaf
    const fault = validityFault(leaf)
    if (fault) throw new IpnidError('ERR_TLS', `the certificate in ${files.certFile} ${fault}`)
    if (!isNew) return
    this.pair = pair
    this.leaf = leaf
    for (const listener of this.listeners) listener(pair)
    this.logger.info({ file: files.certFile, expires: new Date(this.expiry).toISOString() }, 'serving a renewed TLS certificate')
  }

  /** Logs a fault once, at its second sighting: a renewal writes two files, and a check may fall between them. */
  private report(message: string): void {
    if (this.lastFault?.message !== message) this.lastFault = { message, isLogged: false }
    else if (!this.lastFault.isLogged) {
      this.lastFault.isLogged = true
      const fields = { code: 'ERR_TLS', error: message, expires: new Date(this.expiry).toISOString() }
      this.logger.error(fields, 'the TLS files are not usable; the certificate in use stays')
    }
  }
}
