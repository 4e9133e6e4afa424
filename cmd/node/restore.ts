import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { dataFolder, identityFile } from '../../src/config/folder.js'
import { pathArgument } from '../arguments.js'
import { urlOf } from '../client.js'
import { formatBytes, note, print, printJson } from '../output.js'
import { progressBar } from '../progress.js'
import { keepOwner } from './keep-owner.js'

interface RestoreFlags {
  retry: number
  secondNode?: true
  json?: true
}

/** An HTTP URL, a multiaddr or `host:port`, unless a folder has that name. */
function namesNode(from: string): boolean {
  return /^https?:\/\/|^\/(ip[46]|dns[46]?)\/|^[^/\\]+:\d+\/?$/i.test(from.trim()) && !existsSync(from)
}

async function restoreFolder(folder: string, path: string, { json, secondNode }: RestoreFlags): Promise<void> {
  const { restoreBackup } = await import('../../src/maintenance/restore-backup.js')
  const { taken, kept, replaced } = await restoreBackup(folder, path, secondNode)
  if (json) return printJson({ Backup: folder, Path: path, Taken: taken, Kept: kept, Replaced: replaced })
  print(`Restored ${folder} into ${path}: ${['store', ...taken].join(', ')}`)
  for (const name of kept) print(`Kept the data folder's own ${name}, which may be newer than the backup's.`)
  if (replaced) print(`What was in the way is now in ${replaced}`)
  if (!secondNode && !existsSync(identityFile(folder))) print('This backup has only the store, and no identity or settings.')
}

async function cloneNode(from: string, path: string, { retry, json }: RestoreFlags): Promise<void> {
  const { cloneStore } = await import('../../src/maintenance/clone/restore.js')
  const url = urlOf(from, 'admin')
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
  const path = dataFolder(process.env)
  keepOwner(path)
  return namesNode(from) ? cloneNode(from, path, flags) : restoreFolder(resolve(pathArgument(from)), path, flags)
}
