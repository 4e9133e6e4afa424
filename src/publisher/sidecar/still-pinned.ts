/** Kubo's reprovides may leave out what it pins: by its `Provide.Strategy`, or because a round is slow. So it is asked before anything expires. */
import { messageOf } from '../../errors.js'
import { localRepo } from '../kubo/repo.js'
import { KuboRpc } from '../kubo/rpc.js'
import type { SidecarParts } from './sidecar.js'

/**
 * Renews what the provider pins, if its RPC is known. Resolves to whether the rest may expire, which it may not
 * while that RPC fails or answers in part.
 */
export async function renewPinned(parts: SidecarParts, provider: string, signal: AbortSignal): Promise<boolean> {
  const { set, book, time, kuboUrl, logger } = parts
  const repo = await localRepo()
  const known = kuboUrl && book.isFollowed(provider) ? kuboUrl : repo?.id === provider ? repo.rpc : undefined
  const url = known ?? kuboUrl
  if (!url) return true
  const rpc = new KuboRpc(url)
  try {
    const { id } = await rpc.identity(signal)
    if (id !== provider && !known) return true
    if (id !== provider) throw new Error(`Kubo at ${rpc.url} is ${id}`)
    for await (const multihashes of rpc.pinnedBlocks(signal)) set.renew(provider, multihashes, time.now())
    return true
  } catch (error) {
    signal.throwIfAborted()
    logger.warn({ provider, reason: messageOf(error) }, 'nothing expires until Kubo has said what it pins; --kubo tells where to ask')
    return false
  } finally {
    await rpc.close()
  }
}
