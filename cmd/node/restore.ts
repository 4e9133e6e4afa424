import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { dataFolder } from '../../src/config/folder.js'
import { urlOf } from '../client.js'
import { formatBytes, note, print, printJson } from '../output.js'
import { progressBar } from '../progress.js'

interface RestoreFlags {
  retry: number
  json?: true
}

/** A URL, a multiaddr or `host:port`, unless a folder has that name. */
function namesNode(from: string): boolean {
  return /:\/\/|^\/(ip[46]|dns[46]?)\/|^[^/\\]+:\d+\/?$/.test(from.trim()) && !existsSync(from)
}

async function restoreBackup(folder: string, { json }: RestoreFlags): Promise<void> {
  const { restoreStore } = await import('../../src/maintenance/backup.js')
  const path = dataFolder(process.env)
  await restoreStore(folder, path)
  if (json) printJson({ Backup: folder, Path: path })
  else print(`Restored ${folder} into ${path}`)
}

async function cloneNode(from: string, { retry, json }: RestoreFlags): Promise<void> {
  const { cloneStore } = await import('../../src/maintenance/clone/restore.js')
  const [url, path] = [urlOf(from, 'admin'), dataFolder(process.env)]
  let bar = progressBar('Copying', formatBytes)
  bar.update(0, undefined, 'waiting for the snapshot')
  const { files, bytes, fetched } = await cloneStore({
    url,
    path,
    token: process.env.IPNID_ADMIN_TOKEN?.trim(),
    retryFor: retry * 1000,
    onProgress: (done, total) => bar.update(done, total),
    onCut(reason) {
      bar.stop()
      note(`Trying again: ${reason}`)
      bar = progressBar('Copying', formatBytes)
    }
  }).finally(() => bar.stop())
  if (json) return printJson({ Source: url.origin, Path: path, Files: files, Bytes: bytes, Fetched: fetched })
  print(
    `Restored ${formatBytes(bytes)} from ${url.origin} into ${path}${fetched < bytes ? `; ${formatBytes(bytes - fetched)} were there already` : ''}`
  )
  print('Start it with "ipnid daemon": it catches up with its publishers by itself.')
}

export function restore(from: string, flags: RestoreFlags): Promise<void> {
  return namesNode(from) ? cloneNode(from, flags) : restoreBackup(resolve(from), flags)
}
