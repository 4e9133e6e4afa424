import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import { addressScope, type Scope, widest } from '../scope.js'

/** What a proxy adds, and `Origin`, with which a browser speaks for a web page. */
const FORWARDING_HEADER = /^(forwarded|via|origin|x-forwarded-.*|x-real-ip|x-envoy-external-address|.*-(client|connecting)-ip)$/

/** Whether a request was made on another's behalf, so that its socket's address earns it no trust. */
export function isForwarded(headers: IncomingHttpHeaders): boolean {
  return Object.keys(headers).some((name) => FORWARDING_HEADER.test(name))
}

/** Where a request comes from. */
export function requestScope({ socket, headers }: IncomingMessage): Scope {
  return isForwarded(headers) ? 'public' : widest([addressScope(socket.remoteAddress ?? '')])
}
