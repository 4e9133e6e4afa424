import { spawn } from 'node:child_process'
import type { Server } from 'node:net'

/** It ends before its event loop runs, and so accepts no connection. */
const SEND_BACK = "process.send('', require('net').createServer().listen({ fd: 3, backlog: 4096 })); process.exit()"

/**
 * A server on the socket that another thread listens on. Each thread closes its descriptor, so it needs its own, and Node
 * duplicates one only by passing it between processes. `reusePort` would let a second daemon share the port unnoticed.
 */
export function listenOnSameSocket(fd: number, onServer: (server: Server) => void): Promise<void> {
  return new Promise((resolve, reject) => {
    spawn(process.execPath, ['-e', SEND_BACK], {
      stdio: ['ignore', 'ignore', 'ignore', fd, 'ipc'],
      env: { ...process.env, NODE_OPTIONS: '' }
    })
      .on('message', (_, server) => resolve(onServer(server as Server)))
      .on('error', reject)
      .on('disconnect', () => reject(new Error('the listening socket could not be duplicated')))
  })
}
