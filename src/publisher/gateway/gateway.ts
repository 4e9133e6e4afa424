import { hash } from 'node:crypto'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { pipeline } from 'node:stream/promises'
import * as CarBufferWriter from '@ipld/car/buffer-writer'
import type { CID } from 'multiformats/cid'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import type { Block } from '../../protocol/ipld/block.js'
import { varintBytes } from '../../protocol/bytes.js'
import type { ReadBlock } from '../content/locations.js'
import { answeredFromCache, cutShort, IMMUTABLE, sendBytes } from '../serve/respond.js'
import { blocksOf, resolvePath } from './dag.js'
import { CAR_TYPE, parseRequest, RAW_TYPE } from './request.js'

function carHeader(roots: CID[]): Uint8Array {
  return CarBufferWriter.createWriter(new ArrayBuffer(CarBufferWriter.headerLength({ roots })), { roots }).close()
}

/** What precedes a block in a CAR. @ipld/car's writer would copy the block to put it there. */
function sectionStart({ cid, bytes }: Block): Buffer {
  return Buffer.concat([varintBytes(cid.bytes.length + bytes.length), cid.bytes])
}

async function sendCar(response: ServerResponse, root: CID, blocks: AsyncIterable<Block>, logger: Logger): Promise<void> {
  let whole = true
  async function* car(): AsyncGenerator<Uint8Array> {
    yield carHeader([root])
    try {
      for await (const block of blocks) yield* [sectionStart(block), block.bytes]
    } catch (error) {
      whole = false
      logger.debug({ root: root.toString(), reason: messageOf(error) }, 'a CAR was cut short')
    }
  }
  await pipeline(car, response, { end: false })
  // The status is sent already. The client gets the blocks so far, and learns of the rest from a body that never ends properly.
  if (whole) response.end()
  else cutShort(response)
}

export type Gateway = (target: string, query: URLSearchParams, request: IncomingMessage, response: ServerResponse) => Promise<void>

/** Answers `GET` and `HEAD` of `/ipfs/<target>`, as https://specs.ipfs.tech/http-gateways/trustless-gateway/ has it. */
export function createGateway(read: ReadBlock, logger: Logger): Gateway {
  return async (target, query, request, response) => {
    const asked = parseRequest(target, query, request.headers.accept)
    const name = asked.cid.toString()
    const resolved = await resolvePath(asked.cid, asked.format === 'car' ? asked.path : [], read).catch((error: unknown) => {
      const onlyCached = codeOf(error) === 'ERR_NOT_FOUND' && request.headers['cache-control'] === 'only-if-cached'
      throw onlyCached ? new IpnidError('ERR_NOT_CACHED', messageOf(error)) : error
    })

    const filename = query.get('filename')?.replaceAll(/[^\w .-]/g, '_') || `${name}.${asked.format === 'raw' ? 'bin' : 'car'}`
    response.setHeader('content-disposition', `attachment; filename="${filename}"`)
    response.setHeader('x-ipfs-path', `/ipfs/${target}`).setHeader('x-ipfs-roots', resolved.roots.join(',')).setHeader('vary', 'Accept')
    if (!query.has('format'))
      response.setHeader('content-location', `?${new URLSearchParams([...query, ['format', asked.format]]).toString()}`)

    if (asked.format === 'raw') {
      if (!answeredFromCache(request, response, `"${name}.raw"`, IMMUTABLE)) sendBytes(response, RAW_TYPE, resolved.end.bytes)
      return
    }
    const variant = hash('sha256', JSON.stringify([asked.path, asked.bytes, asked.duplicates])).slice(0, 16)
    if (answeredFromCache(request, response, `"${name}.car.${asked.scope}.${variant}"`, IMMUTABLE)) return
    response.setHeader('content-type', `${CAR_TYPE}; version=1; order=dfs; dups=${asked.duplicates ? 'y' : 'n'}`)
    response.setHeader('accept-ranges', 'none')
    if (request.method === 'HEAD') response.end()
    else await sendCar(response, asked.cid, blocksOf(resolved, asked, read), logger)
  }
}
