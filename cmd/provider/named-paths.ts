/** The paths that `ipnid publish` is given, and the flags that say how they are read. */
import { existsSync, statSync } from 'node:fs'
import { basename, isAbsolute, relative, resolve, sep } from 'node:path'
import { IpnidError } from '../../src/errors.js'
import { profileOf } from '../../src/publisher/content/profiles.js'
import { matcherOf } from '../../src/publisher/content/rules.js'
import type { AddOptions } from '../../src/publisher/index.js'
import { pathArgument } from '../arguments.js'
import { note } from '../output.js'
import type { PublishFlags } from './flags.js'

export interface NamedPaths {
  /** Absolute. */
  paths: string[]
  options: Pick<AddOptions, 'hidden' | 'ignore' | 'profile' | 'watch'>
}

const isFolder = (path: string): boolean => existsSync(path) && statSync(path).isDirectory()

/** The way from `folder` down to `path`, with `/` between its names; undefined if `path` is not in it. */
export function wayDown(folder: string, path: string): string | undefined {
  const names = relative(folder, path).split(sep)
  return names[0] === '..' || isAbsolute(relative(folder, path)) ? undefined : names.join('/')
}

/** A path as the shell completes it, such as `site/private`, matches nothing in `site`, and would be published. */
function refuseShellPaths(patterns: string[], paths: string[]): void {
  const isIgnored = matcherOf(patterns)
  for (const pattern of patterns) {
    const fixed = pattern.replace(/[^/]*[*?[][^]*/, '')
    if (!fixed.includes('/') || !existsSync(fixed)) continue
    for (const folder of paths.filter(isFolder)) {
      const way = wayDown(folder, resolve(pattern))
      const isMeant = !fixed.split('/').includes('.') && !fixed.includes('..') && fixed !== '/' && existsSync(`${folder}/${fixed}`)
      if (!way || isMeant || isIgnored(way, isFolder(pattern))) continue
      throw new IpnidError('ERR_USAGE', `a pattern starts at the top of the published folder: give --ignore '/${way}', not '${pattern}'`)
    }
  }
}

/** A wildcard may name what is ignored. A folder stays where `!` picks files from it. */
function withoutIgnored(patterns: string[], paths: string[]): string[] {
  const isIgnored = matcherOf(patterns)
  const picks = /^!/m.test(patterns.join('\n'))
  const kept = paths.filter((path) => {
    if (
      !path ||
      wayDown(path, process.cwd()) !== undefined ||
      (picks && isFolder(path)) ||
      !isIgnored(wayDown(process.cwd(), path) ?? basename(path), isFolder(path))
    )
      return true
    note(`${path} matches --ignore, and is left out.`)
    return false
  })
  if (kept.length === 0) throw new IpnidError('ERR_USAGE', 'every path that is named matches --ignore')
  return kept
}

export function namedPaths(names: string[], flags: PublishFlags): NamedPaths {
  const paths = names.map((each) => each && resolve(pathArgument(each)))
  const ignore = flags.ignore?.filter((pattern) => pattern !== 'none')
  const profile = flags.profile === undefined ? undefined : profileOf(flags.profile)
  if (paths.length === 0 && (ignore ?? profile))
    throw new IpnidError('ERR_USAGE', `${ignore ? '--ignore' : '--profile'} needs the paths that it is for`)
  // As from a `$(cat …)` that failed.
  if (ignore?.includes('')) throw new IpnidError('ERR_USAGE', 'a pattern of --ignore is empty; to ignore nothing, give --ignore none')
  if (ignore) refuseShellPaths(ignore, paths)
  return { paths: ignore ? withoutIgnored(ignore, paths) : paths, options: { hidden: flags.hidden, ignore, profile, watch: flags.watch } }
}
