/**
 * Only one process can have the chain, so other commands send their requests to it: over loopback HTTP, with a token
 * from a file that only the folder's owner can read. The answer is a line of JSON for each event, then an outcome.
 */
import { randomUUID, timingSafeEqual } from 'node:crypto'
import { once } from 'node:events'
import { rm } from 'node:fs/promises'
import { request as httpRequest, type IncomingMessage, type RequestListener, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { json } from 'node:stream/consumers'
import { createFile } from '../../src/config/create-file.js'
import { codeOf, IpnidError, messageOf } from '../../src/errors.js'
import { httpServer } from '../../src/publisher/serve/http.js'
import { readStateFile } from '../state-file.js'
import type { Emit, Event } from './events.js'
import { carryOut, type ControlRequest, type Session } from './control-requests.js'

type Outcome = { event: 'done' } | { event: 'failed'; code: string; message: string }

export interface Control {
  port: number
  token: string
  pid: number
}

const controlFile = (path: string): string => join(path, 'publisher', 'control.json')

async function answer(session: Session, incoming: IncomingMessage, response: ServerResponse): Promise<void> {
  const send = (line: Event | Outcome): void => void response.write(`${JSON.stringify(line)}\n`)
  const disconnected = new AbortController()
  response.on('close', () => disconnected.abort())
  try {
    await carryOut(session, (await json(incoming)) as ControlRequest, send, disconnected.signal)
    send({ event: 'done' })
  } catch (error) {
    send({ event: 'failed', code: codeOf(error) ?? 'ERR_FAILED', message: messageOf(error) })
  }
  response.end()
}

/** Only the process that has the chain may call this. */
export function forgetControl(path: string): Promise<void> {
  return rm(controlFile(path), { force: true })
}

/** Takes requests until the returned function is called. */
export async function takeRequests(path: string, session: Session): Promise<() => Promise<void>> {
  const token = randomUUID()
  const expected = Buffer.from(`Bearer ${token}`)
  const handler: RequestListener = (incoming, response) => {
    const given = Buffer.from(incoming.headers.authorization ?? '')
    if (given.length === expected.length && timingSafeEqual(given, expected)) void answer(session, incoming, response)
    else response.writeHead(401).end()
  }
  // A request may be silent for long, while a path is checked.
  const server = httpServer(handler).setTimeout(0)
  // Unreferenced, so that a failed start can end; the command keeps the process alive.
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  const control: Control = { port: (server.address() as AddressInfo).port, token, pid: process.pid }
  await createFile(controlFile(path), JSON.stringify(control))
  return async () => {
    server.close()
    await forgetControl(path)
  }
}

export function readControl(path: string): Promise<Control | undefined> {
  return readStateFile(controlFile(path))
}

/** False when the request was not taken, as the publisher has gone. */
export async function sendRequest({ port, token }: Control, request: ControlRequest, emit: Emit): Promise<boolean> {
  const sent = httpRequest({ host: '127.0.0.1', port, method: 'POST', headers: { authorization: `Bearer ${token}` }, agent: false })
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) =>
      sent.on('response', resolve).on('error', reject).end(JSON.stringify(request))
    )
    if (response.statusCode !== 200) return false
    for await (const text of createInterface({ input: response })) {
      const line = JSON.parse(text) as Event | Outcome
      if (line.event === 'done') return true
      if (line.event === 'failed') throw new IpnidError(line.code, line.message)
      emit(line)
    }
  } catch (error) {
    if (codeOf(error) === 'ECONNREFUSED') return false
    if (error instanceof IpnidError) throw error
  } finally {
    sent.destroy()
  }
  throw new IpnidError('ERR_STOPPED', 'the running publisher stopped before it had answered')
}
