import type { IncomingHttpHeaders } from 'node:http'

/** What a proxy adds, and `Origin`, with which a browser speaks for a web page. */
const FORWARDING_HEADER = /^(forwarded|via|origin|x-forwarded-.*|x-real-ip|x-envoy-external-address|.*-(client|connecting)-ip)$/

/** Whether a request was made on another's behalf, so that its socket's address earns it no trust. */
export function isForwarded(headers: IncomingHttpHeaders): boolean {
  return Object.keys(headers).some((name) => FORWARDING_HEADER.test(name))
}
