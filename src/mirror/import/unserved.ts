/** Keeps out the providers that the old indexer does not serve. Their files stay in its mirror, and nothing in a chain tells of that. */
import { keys } from '../../catalog/records/records.js'
import type { ImportDependencies } from './import.js'
import type { ImportedChain } from './order.js'

export class UnservedProviders {
  /** Those that the mirror names and the old indexer does not list. */
  private readonly removed = new Set<string>()
  /** The chains as the mirror has them, before their publishers have added to them. */
  private readonly mirrored = new Map<string, ImportedChain>()
  private headFiles = new Map<string, string>()

  constructor(private readonly dependencies: ImportDependencies) {}

  /** Stores the old indexer's blocks, as its list of providers would bring those in again. `headFiles` has each peer's CID. */
  async find(chains: ImportedChain[], headFiles: Map<string, string>): Promise<void> {
    const { admin, catalog, oldIndexer, policy, report } = this.dependencies
    if (!oldIndexer) return
    this.headFiles = headFiles
    for (const chain of chains) this.mirrored.set(chain.publisher, chain)
    const named = [...headFiles.keys(), ...chains.flatMap(({ providers }) => [...providers.keys()])]
    if (!named.some((provider) => oldIndexer.providers.has(provider)))
      throw oldIndexer.failure("it lists none of the mirror's providers, so it has removed them all or is not the indexer that wrote it")
    for (const provider of named) if (!oldIndexer.providers.has(provider)) this.removed.add(provider)
    for (const [provider, { unserved }] of oldIndexer.providers) {
      // The operator's own `allow` on this node stands.
      if (unserved !== 'blocked' || catalog.resident.setting(keys.allowed(provider))) continue
      if (policy.isAllowed(provider)) await admin().setAllowed(provider, false)
      report.providers[provider] = 'blocked'
    }
  }

  /** A blocked provider is left to the policy. */
  isLeftOut(provider = ''): boolean {
    return this.removed.has(provider) || this.dependencies.oldIndexer?.providers.get(provider)?.unserved === 'inactive'
  }

  /** The chain's removed providers, each with the newest advertisement that the old indexer had seen. */
  removalsIn(chain: ImportedChain): Map<string, string> {
    const { top, missingHeads } = this.mirrored.get(chain.publisher) ?? chain
    const headOf = (provider: string): string => missingHeads.find((cid) => cid === this.headFiles.get(provider)) ?? top
    return new Map([...chain.providers.keys()].filter((each) => this.removed.has(each)).map((each) => [each, headOf(each)]))
  }

  report({ providers }: ImportedChain): void {
    for (const provider of providers.keys())
      if (this.isLeftOut(provider)) this.dependencies.report.providers[provider] = this.removed.has(provider) ? 'removed' : 'inactive'
  }
}
