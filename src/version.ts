import { createRequire } from 'node:module'

/** As seen from dist/src. */
export const { version } = createRequire(import.meta.url)('../../package.json') as { version: string }
