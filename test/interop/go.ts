/**
 * Builds and drives the Go program in ./go, which is made of the published index-provider, go-libipni and boxo.
 * Bytes in its answers are base64. It listens on loopback and dials only what it is told to.
 *
 * startGoPublisher(options): an index-provider engine.
 *   kind          'libp2p' (if absent), 'http' or 'libp2phttp' (both)
 *   listen        the libp2p host's multiaddrs; TCP if absent
 *   security      'noise' or 'tls' alone; both if absent
 *   keyType       'Ed25519', 'RSA', 'secp256k1' or 'ECDSA'
 *   announceUrls  where each new advertisement is announced; it is also gossiped to connected peers
 *   hamt, chunkSize, handlerPath, retrieval (the provider's addresses)
 *   raw           serve blocks as stored. The engine's own server decodes and encodes each block again,
 *                 which costs more than indexing it, so a benchmark of the indexer wants this.
 * It has { id, pid, addresses (where the chain is served), hostAddresses }, and these, which give the new head:
 *   put(context, count, 'bitswap' | 'http')  multihash i is goMultihash(context, i); again, it updates the metadata
 *   build(seed, ads, count)                  a put for each context `${seed}/${n}`, n from 0
 *   remove(context)
 *   announce(url)                            to that URL; without one, as configured
 *   announceBare()                           by gossip, without addresses
 * and also:
 *   extend({ context, override, providers: [{ name, addresses, metadata, forged }] })  gives { cid, ids: { [name]: id } }
 *   connect(multiaddr)     resolves once that peer is known to listen on /indexer/ingest/mainnet
 *   gossip(bytes)          publishes them on that topic as they are
 *   subscribe(), heard()   the gossip received since: [{ from, cid, addresses, origPeer }]
 *   streams()              how many HTTP streams are open
 *   stop()
 *
 * goFind(url, multihashes, { private })         go-libipni's find client, plain or double-hashed: ProviderResults for each
 * goProviders(url, peer?)                       its listing of providers, or one of them
 * goRegister(url, addresses, keyType?)          its ingest client registers a new peer; gives the ID
 * goRoute(url, { cid | peer, protocols, addresses })   boxo's delegated routing client, with its filters: the records
 * goParse('text' | 'binary' | 'announce' | 'response', inputs)   how Go reads each multiaddr, announce or HTTP response; null where it refuses
 * goSync(multiaddr with /p2p/)                  go-libipni's subscriber fetches and verifies a chain; newest first,
 *     [{ cid, signer, provider, addresses, contextId, metadata, isRm, extended, multihashes, entriesError }]
 */
import { execFile, spawn } from 'node:child_process'
import { createHash, hash } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { promisify } from 'node:util'
import { root, scratch } from '../support/paths.js'

const run = promisify(execFile)
const source = join(root, 'test/interop/go')

async function build() {
  const version = createHash('sha256')
  for (const file of readdirSync(source).sort()) version.update(readFileSync(join(source, file)))
  const binary = join(root, '.cache', `interop-${version.digest('hex').slice(0, 16)}`)
  if (existsSync(binary)) return binary
  mkdirSync(join(root, '.cache'), { recursive: true })
  // Another test file may be building it too.
  await run('go', ['build', '-buildvcs=false', '-trimpath', '-o', `${binary}.${process.pid}`, '.'], { cwd: source })
  renameSync(`${binary}.${process.pid}`, binary)
  return binary
}

let built

/** The program's path, built first if its source has changed. */
export function buildGo() {
  return (built ??= build())
}

/** sha2-256 of the text `<context>/<i>`. */
export function goMultihash(context, i) {
  return Uint8Array.of(0x12, 32, ...hash('sha256', `${context}/${i}`, 'buffer'))
}

/** Go reads bytes from JSON as base64. */
function toJson(value) {
  return JSON.stringify(value, function (key, each) {
    return this[key] instanceof Uint8Array ? Buffer.from(this[key]).toString('base64') : each
  })
}

async function ask(command, options) {
  const { stdout } = await run(await buildGo(), [command, toJson(options)], { maxBuffer: 2 ** 28 })
  return JSON.parse(stdout)
}

export const goFind = (url, multihashes, options = {}) => ask('find', { url, multihashes, ...options })
export const goProviders = (url, peer?) => ask('providers', { url, peer })
export const goRegister = (url, addresses, keyType?) => ask('register', { url, addresses, keyType })
export const goRoute = (url, query) => ask('route', { url, ...query })
export const goSync = (address) => ask('sync', { address })

export function goParse(kind, inputs) {
  const file = join(scratch(), 'inputs.json')
  writeFileSync(file, toJson(inputs))
  return ask(`parse-${kind}`, { file })
}

export async function startGoPublisher(options = {}) {
  const defaults = { kind: 'libp2p', listen: ['/ip4/127.0.0.1/tcp/0'], retrieval: ['/ip4/192.0.2.1/tcp/4001'] }
  const child = spawn(await buildGo(), ['publish', toJson({ ...defaults, ...options })])
  const closed = once(child, 'close')
  let log = ''
  child.stderr.on('data', (text) => (log = (log + text).slice(-4000)))
  child.stdin.on('error', () => {})
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]()

  async function reply() {
    const { value, done } = await lines.next()
    if (done) await closed
    const { result, error } = done ? { error: `it has ended: ${log}` } : JSON.parse(value)
    if (error) throw new Error(`the Go publisher failed: ${error}`)
    return result
  }

  function order(what, fields = {}) {
    child.stdin.write(`${toJson({ do: what, ...fields })}\n`)
    return reply()
  }

  return {
    ...(await reply()),
    pid: child.pid,
    put: (context, count, protocol) => order('put', { context, count, protocol }),
    build: (seed, ads, count) => order('build', { seed, ads, count }),
    remove: (context) => order('remove', { context }),
    extend: (set) => order('extend', set),
    announce: (url) => order('announce', { url }),
    announceBare: () => order('announceBare'),
    connect: (address) => order('connect', { address }),
    gossip: (data) => order('gossip', { data }),
    subscribe: () => order('subscribe'),
    heard: () => order('heard'),
    streams: () => order('streams'),
    async stop() {
      child.stdin.end()
      await closed
    }
  }
}
