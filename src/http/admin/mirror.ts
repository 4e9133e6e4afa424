import { isAbsolute } from 'node:path'
import { z } from 'zod'
import { locationKind, READABLE } from '../../config/sections/mirror.js'
import type { MirrorImport, MirrorStatus } from '../../mirror/types.js'
import { type Call, HttpError } from '../reply.js'
import type { Routes } from '../router.js'
import type { IndexerDependencies } from '../servers.js'

type Capitalized<T> = { [K in keyof T as Capitalize<K & string>]: T[K] }

export type ImportJson = Capitalized<MirrorImport>

export interface MirrorJson {
  Read: Capitalized<MirrorStatus['read'][number]>[]
  Write?: Capitalized<NonNullable<MirrorStatus['write']>>
  Import?: ImportJson
}

function capitalized<T extends object>(value: T): Capitalized<T> {
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key[0].toUpperCase() + key.slice(1), each])) as Capitalized<T>
}

export function mirrorRoutes({ mirror, bodies }: IndexerDependencies): Routes {
  function status(call: Call): void {
    const { read, write, import: last } = mirror.status()
    call.json({ Read: read.map(capitalized), Write: write && capitalized(write), Import: last && capitalized(last) } satisfies MirrorJson)
  }

  async function startImport(call: Call): Promise<void> {
    const shape = z.object({
      Location: z.string(),
      ConfirmWith: z.string().optional(),
      Dhstore: z.string().optional(),
      Unconfirmed: z.boolean().optional()
    })
    const { Location, ConfirmWith, Dhstore, Unconfirmed } = await bodies.json(call.request, shape, '{"Location":"/absolute/path"}')
    const kind = locationKind(Location)
    if (!kind) throw new HttpError(400, `the location must be ${READABLE}`)
    if (kind === 'folder' && !isAbsolute(Location)) throw new HttpError(400, "a folder's path must be absolute")
    for (const [name, url] of Object.entries({ ConfirmWith, Dhstore }))
      if (url !== undefined && locationKind(url) !== 'http') throw new HttpError(400, `${name} must be an HTTP URL`)
    if (Dhstore !== undefined && ConfirmWith === undefined)
      throw new HttpError(400, 'dhstore knows no providers, so name the old indexer too (--confirm-with)')
    mirror.startImport(Location, { confirmWith: ConfirmWith, dhstore: Dhstore, unconfirmed: Unconfirmed })
    status(call)
  }

  return { '/mirror': { GET: status }, '/mirror/import': { POST: startImport } }
}
