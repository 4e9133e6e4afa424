import { checkOptions } from '../../options.js'
import { badArgument } from '../arguments.js'
import type { ChainSettings } from '../settings.js'
import { givenProviders } from '../sidecar/settings.js'
import { KuboRpc } from './rpc.js'
import type { KuboOptions } from './types.js'

/** Checks the options, and gives those that the chain remembers. One that is not given has no key. */
export function givenKubo(options: KuboOptions): ChainSettings {
  checkOptions('kubo', options, ['url', 'providerIds', 'providerAddresses', 'onEvent'])
  const { url } = options
  if (url !== undefined && typeof url !== 'string') throw badArgument('kubo.url must be a string, such as http://127.0.0.1:5001')
  if (url) kuboUrlOf(url)
  return { ...(url !== undefined && { kubo: url }), ...givenProviders('kubo', options) }
}

/** In one spelling, and without its login. Throws for what is no URL. */
export const kuboUrlOf = (text: string): string => new KuboRpc(text).url
