/** Hides the user and password of a URL, also of one that is too mistyped to parse. */
export function withoutLogin(text: string): string {
  const end = text.lastIndexOf('@')
  const separator = end < 0 ? null : /:\/\/|:/.exec(text.slice(0, end))
  return separator ? `${text.slice(0, separator.index)}${separator[0]}***${text.slice(end)}` : text
}

/** `withoutLogin` for each word, and each quoted phrase, of a message. */
export function withoutLogins(message: string): string {
  return message.includes('@') ? message.replaceAll(/"(?:\\.|[^"\\])*"|'.*?'(?![^\s.,;:)])|\S+/g, withoutLogin) : message
}

/** Every failure that we raise on purpose. `code` is stable; the message names the cause in one line, and holds no URL's password. */
export class IpnidError extends Error {
  readonly code: string

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(withoutLogins(message), options)
    this.name = new.target.name
    this.code = code
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** The `code` of one of our errors, of Node's or of a library's. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code
  return typeof code === 'string' ? code : undefined
}
