import { once } from 'node:events'
import { readdirSync, utimesSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { basename, join } from 'node:path'
import { gzipSync } from 'node:zlib'
import * as CarBuffer from '@ipld/car/buffer-writer'
import { synced } from '../e2e/scenes.js'
import { createChain, HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

/** A publisher whose chain has small and large entries, an update, a removal, a context that returns, and new addresses. */
export async function variedPublisher(t) {
  const chain = await createChain()
  const add = (context, count, options) => chain.add(context, multihashes(`${chain.id} ${chain.steps.length}`, count), options)
  await add('kept', 5)
  await add('large', 1500, { chunkSize: 600 })
  await add('updated', 9, { chunkSize: 4, codec: 'dag-cbor' })
  await chain.update('updated', HTTP)
  await add('removed', 5)
  await add('returns', 5)
  await chain.remove('removed')
  await chain.remove('returns')
  await add('returns', 5)
  await chain.setAddresses(['/dns4/moved.invalid/tcp/4001'])
  return startPublisher(t, chain)
}

export const mirrorStatus = async (node) => JSON.parse(await node.admin('GET', '/mirror'))

export const written = (node) => until('the mirror is written', async () => (await mirrorStatus(node)).Write.PublishersBehind === 0)

/** A node that has synced the publisher and written its mirror. */
export async function writerOf(t, publisher, mirror = {}, listen = {}) {
  const location = mirror.write ?? scratch()
  const node = await startNode(t, { mirror: { ...mirror, write: location }, listen })
  await synced(node, publisher)
  await written(node)
  return { node, location }
}

export async function imported(node, Location, ConfirmWith, Unconfirmed) {
  await node.admin('POST', '/mirror/import', { Location, ConfirmWith, Unconfirmed })
  return until('the import has ended', async () => {
    const { Import } = await mirrorStatus(node)
    return Import.Stage === 'ended' && Import
  })
}

export const filesOf = (folder) => readdirSync(folder, { recursive: true }).filter((path) => /\.(car|gz|head)$/.test(path))

export const fileOf = (folder, { cid }) =>
  join(
    folder,
    filesOf(folder).find((path) => basename(path).startsWith(String(cid)))
  )

/** The first two blocks are its roots. Version 2 has a stand-in for an index behind the data. */
export function carOf(blocks, version) {
  const roots = blocks.slice(0, 2).map(({ cid }) => cid)
  const writer = CarBuffer.createWriter(new ArrayBuffer(blocks.reduce((sum, each) => sum + CarBuffer.blockLength(each), 256)), { roots })
  for (const block of blocks) writer.write(block)
  const data = writer.close()
  if (version === 1) return data
  const header = Buffer.concat([Buffer.from('0aa16776657273696f6e02', 'hex')], 51)
  for (const [at, value] of [51, data.length, 51 + data.length].entries()) header.writeBigUInt64LE(BigInt(value), 27 + 8 * at)
  return Buffer.concat([header, data, Buffer.alloc(100, 0xff)])
}

/** A flat mirror as storetheindex leaves it: CARs of version 2, and only advertisements that have entries, or else those that `keeps` picks. */
export function storetheindexMirror(chain, keeps = ({ chunks }) => chunks.length > 0, folder = scratch()) {
  for (const [index, step] of chain.steps.entries()) {
    if (!keeps(step, index)) continue
    const { cid, chunks } = step
    const blocks = [cid, ...chunks].map((each) => ({ cid: each, bytes: chain.blocks.get(String(each)) }))
    const file = join(folder, `${String(cid)}.car.gz`)
    writeFileSync(file, gzipSync(carOf(blocks, 2)))
    utimesSync(file, 1e9 + index, 1e9 + index)
  }
  writeFileSync(join(folder, `${chain.id}.head`), String(chain.head))
  return folder
}

/** The URL of a web server on loopback. */
export async function serving(t, handle) {
  const server = createServer(handle).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.after(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}`
}
