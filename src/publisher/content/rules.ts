/** How a path is read. It keeps its patterns and profile, so publishing it again gives out nothing that was ignored. */
import ignore from 'ignore'
import { checkOptions } from '../../options.js'
import { stringsOf } from '../arguments.js'
import type { AddOptions } from '../types.js'
import { DEFAULT_PROFILE, type Profile, profileOf } from './profiles.js'

export interface Rules {
  /** Include names that start with a dot. */
  hidden: boolean
  /** gitignore patterns. */
  ignore: string[]
  profile: Profile
  watch: boolean
}

/** `former` are those that the path was last published under. */
export function rulesOf(given: AddOptions, former: Partial<Rules> = {}): Rules {
  return {
    hidden: given.hidden ?? false,
    ignore: stringsOf('ignore', given.ignore ?? former.ignore),
    profile: profileOf(given.profile ?? former.profile ?? DEFAULT_PROFILE),
    watch: given.watch ?? false
  }
}

export function checkAddOptions(options: AddOptions): void {
  checkOptions('add', options, ['hidden', 'ignore', 'profile', 'watch', 'onChange', 'onProgress', 'signal'])
  rulesOf(options)
}

/** Takes a path from the top of the folder, with `/` between its names. Case counts where it does for git. */
export type IsIgnored = (relative: string, isFolder: boolean) => boolean

export function matcherOf(patterns: string[]): IsIgnored {
  if (patterns.length === 0) return () => false
  // A pattern may be a whole file's lines.
  const matcher = ignore({ ignorecase: process.platform !== 'linux', allowRelativePaths: true }).add(patterns.join('\n'))
  return (relative, isFolder) => matcher.ignores(isFolder ? `${relative}/` : relative)
}
