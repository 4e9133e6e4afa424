import type { MessageStream, StreamMuxer, StreamMuxerFactory } from '@libp2p/interface'
import { yamux, type YamuxMuxerInit } from '@libp2p/yamux'

type Frame = Parameters<MessageStream['send']>[0]

const LONGEST_BATCH = 16_384

/** Joins the small frames of one turn of the event loop into one write. */
function batchFrames(muxer: StreamMuxer & { send(frame: Frame): boolean }, connection: MessageStream): void {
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
    const factory = yamux(options)()
    return {
      protocol: factory.protocol,
      createStreamMuxer(connection) {
        const muxer = factory.createStreamMuxer(connection)
        if ('send' in muxer) batchFrames(muxer as Parameters<typeof batchFrames>[0], connection)
        return muxer
      }
    }
  }
}
