import type { Chains } from '../../find/types.js'
import { encodeChainPage } from '../../protocol/ipni/chain-list.js'
import { linkText } from '../../protocol/ipld/link.js'
import { requireJson } from '../accept.js'
import { sendLazyList } from '../lazy-list.js'
import { cidOf, integerOf, peerOf } from '../parameters.js'
import { JSON_TYPE } from '../reply.js'
import type { Routes } from '../router.js'

export function chainRoutes({ chains }: { chains: Chains }): Routes {
  return {
    '/chains/{publisher}': {
      async GET(call) {
        requireJson(call)
        const from = call.query().get('from')
        call.send(200, JSON_TYPE, encodeChainPage(await chains.page(peerOf(call), from ? linkText(cidOf(from)) : undefined)))
      }
    },
    '/changes': {
      GET(call) {
        requireJson(call)
        const { time, publishers } = chains.changes(integerOf(call.query(), 'since', 0), call.scope)
        return sendLazyList(call, [`{"Time":${time},"Publishers":[`, ',', ']}'], publishers, ({ id, addresses, head }) =>
          JSON.stringify({ ID: id, Addrs: addresses, Head: head })
        )
      }
    }
  }
}
