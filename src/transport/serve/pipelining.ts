import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { Slices } from '../../util/slices.js'

/** While this many requests wait, their connection is not read. node:http still parses what it has read, which is 64 KiB at most. */
const MOST_WAITING = 16

interface Pipeline {
  waiting: [IncomingMessage, ServerResponse][]
  isRunning: boolean
}

const pipelines = new WeakMap<Socket, Pipeline>()

function pipelineOf(socket: Socket): Pipeline {
  let pipeline = pipelines.get(socket)
  if (pipeline) return pipeline
  pipelines.set(socket, (pipeline = { waiting: [], isRunning: false }))
  const { waiting } = pipeline
  // node:http resumes a socket after every request that it has parsed.
  socket.on('resume', () => waiting.length >= MOST_WAITING && socket.pause())
  return pipeline
}

/** Whether a connection has requests that wait for their turn. */
export function isPipelining(socket: Socket): boolean {
  return (pipelines.get(socket)?.waiting.length ?? 0) > 0
}

/** Resolves once it is this response's turn on its connection, or the connection has closed. */
function turnOf(response: ServerResponse, socket: Socket): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      socket.off('close', done)
      resolve()
    }
    response.once('socket', done)
    socket.once('close', done)
  })
}

/**
 * node:http starts every pipelined request at once, and holds all their answers until the client reads. Here a request starts only when
 * the answer before it has been sent, and never if the client has left by then. So a connection costs one answer, and a handler's
 * response always emits `close`.
 */
export function oneAtATime(handler: RequestListener): RequestListener {
  async function run(socket: Socket, pipeline: Pipeline): Promise<void> {
    const { waiting } = pipeline
    const slices = new Slices()
    pipeline.isRunning = true
    while (waiting.length > 0) {
      const [request, response] = waiting[0]
      if (!response.socket && !socket.destroyed) await turnOf(response, socket)
      if (slices.isOver) await slices.next()
      if (socket.destroyed) return
      waiting.shift()
      if (waiting.length === MOST_WAITING - 1) socket.resume()
      handler(request, response)
    }
    pipeline.isRunning = false
  }

  return (request, response) => {
    // HTTP/2 bounds its streams itself.
    if (response.socket || request.httpVersionMajor === 2) return handler(request, response)
    const { socket } = request
    const pipeline = pipelineOf(socket)
    if (pipeline.waiting.push([request, response]) >= MOST_WAITING) socket.pause()
    if (!pipeline.isRunning) void run(socket, pipeline)
  }
}
