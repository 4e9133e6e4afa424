/** The first value of a response's header, by its name in lower case. */
export type HeaderOf = (name: string) => string | undefined

/** Is told of one response. After `onEnd` or `onError` nothing follows. */
export interface ResponseHandler {
  /** Not called for an interim response (1xx). */
  onStart(status: number, header: HeaderOf): void
  /** The piece is overwritten after the call. */
  onData(piece: Uint8Array): void
  onEnd(): void
  onError(error: unknown): void
}

/** Makes one GET at a time, on a connection that it opens when needed. */
export interface Channel {
  /** `headers` are names and values in turn. */
  get(path: string, headers: string[], handler: ResponseHandler): void
  /** Also ends a request that is still connecting. */
  destroy(): void
}
