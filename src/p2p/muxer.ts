import type { MessageStream, StreamMuxer, StreamMuxerFactory } from '@libp2p/interface'
import { yamux, type YamuxMuxerInit } from '@libp2p/yamux'

type Frame = Parameters<MessageStream['send']>[0]

/** The methods of yamux's muxer through which all frames go out and come in. */
interface FramedMuxer extends StreamMuxer {
  send(frame: Frame): boolean
  onData(bytes: Frame): void
}

const LONGEST_BATCH = 16_384
/** No frame can be longer than its stream's window. */
const LARGEST_WINDOW = 4 * 2 ** 20
const DATA_FRAME = 0

/**
 * Ends the connection at a frame that no window allows. Yamux would first gather all of it, up to 4 GiB.
 *
 *   header   version (1)  type (1)  flags (2)  stream (4)  length (4)
 */
function boundFrames(muxer: FramedMuxer): void {
  const onData = muxer.onData.bind(muxer)
  const header = Buffer.alloc(12)
  let filled = 0
  let body = 0

  muxer.onData = (bytes) => {
    for (const piece of bytes instanceof Uint8Array ? [bytes] : bytes) {
      let offset = body
      while (offset < piece.length) {
        header[filled++] = piece[offset++]
        if (filled < header.length) continue
        filled = 0
        const length = header[1] === DATA_FRAME ? header.readUInt32BE(8) : 0
        if (length > LARGEST_WINDOW) throw new Error(`a yamux frame of ${length} bytes is longer than any window`)
        offset += length
      }
      body = offset - piece.length
    }
    onData(bytes)
  }
}

/** Joins the small frames of one turn of the event loop into one write. */
function batchFrames(muxer: FramedMuxer, connection: MessageStream): void {
  const send = muxer.send.bind(muxer)
  const close = muxer.close.bind(muxer)
  let batch: Uint8Array[] = []
  let length = 0

  function flush(): void {
    if (length === 0) return
    const bytes = Buffer.concat(batch, length)
    batch = []
    length = 0
    try {
      send(bytes)
    } catch (error) {
      connection.abort(error as Error)
    }
  }

  muxer.send = (frame) => {
    if (length + frame.byteLength > LONGEST_BATCH) {
      flush()
      return send(frame)
    }
    if (length === 0) setImmediate(flush)
    batch.push(frame.subarray())
    length += frame.byteLength
    return true
  }
  muxer.close = (options) => close(options).finally(flush)
}

/**
 * Yamux with fewer writes. It answers every data frame with a window update, and Go sends a chunk in frames of
 * 4 KiB; each write costs an encryption and a system call, which together outweigh all else that a request does.
 */
export function batchedYamux(options: YamuxMuxerInit): () => StreamMuxerFactory {
  return () => {
    const factory = yamux({ ...options, streamOptions: { maxStreamWindowSize: LARGEST_WINDOW } })()
    return {
      protocol: factory.protocol,
      createStreamMuxer(connection) {
        const muxer = factory.createStreamMuxer(connection) as FramedMuxer
        boundFrames(muxer)
        batchFrames(muxer, connection)
        return muxer
      }
    }
  }
}
