import { existsSync } from 'node:fs'
import { privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { configFile, dataFolder, identityFile, initFolder } from '../../src/config/folder.js'
import { loadConfig } from '../../src/config/load.js'
import { refuseUrl } from '../../src/config/local-path.js'
import { readStoretheindex } from '../../src/config/storetheindex.js'
import { IpnidError } from '../../src/errors.js'
import { signerOf } from '../../src/protocol/peer/keys.js'
import { print, printJson } from '../output.js'
import { listenSettings, type ListenFlags } from './flags.js'
import { keepOwner } from './keep-owner.js'

interface InitFlags extends ListenFlags {
  fromStoretheindex?: string
  json?: true
}

function refuseExisting(file: string): void {
  if (existsSync(file))
    throw new IpnidError('ERR_DATA_FOLDER', `${file} exists and is left as it is; edit it, move it away or set another IPNID_PATH`)
}

export async function init(flags: InitFlags): Promise<void> {
  const path = dataFolder(process.env)
  keepOwner(path)
  const listen = listenSettings(flags)
  const from = flags.fromStoretheindex
  const taken = from === undefined ? undefined : await readStoretheindex(refuseUrl(from, '--from-storetheindex'), process.env)

  let config: string | undefined
  if (taken || Object.keys(listen).length > 0) {
    const settings = { ...taken?.settings, listen: { ...taken?.settings.listen, ...listen } }
    await loadConfig({ env: process.env, overrides: settings })
    if (taken) refuseExisting(identityFile(path))
    refuseExisting(configFile(path))
    config = `${JSON.stringify(settings, undefined, 2)}\n`
  }

  const folder = await initFolder(path, { config, key: taken && privateKeyToProtobuf(taken.privateKey) })
  const { created } = folder
  const id = signerOf(folder.privateKey).peer
  if (flags.json) return printJson({ Path: path, ID: id, Created: created, Unused: taken?.unused, Notes: taken?.notes })
  print(created ? `Initialized ${path}` : `${path} was already initialized`)
  print(`Peer ID: ${id}`)
  if (taken?.unused.length) print('These settings of storetheindex were not used:')
  for (const key of taken?.unused ?? []) print(`  ${key}`)
  for (const line of taken?.notes ?? []) print(`Note: ${line}`)
}
