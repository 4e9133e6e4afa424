import type { Command } from 'commander'

/**
 * Respells an admin command's flags for commander. Scripts written for storetheindex may use all that Go takes:
 * one dash or two before any flag, and `=true` or `=false` after a switch.
 */
export function respelled(program: Command, args: string[]): string[] {
  const named = (parent: Command | undefined, name: string): Command | undefined =>
    parent?.commands.find((command) => command.name() === name)
  const options = args[0] === 'admin' ? (named(named(program, 'admin'), args[1])?.options ?? []) : []
  return args.flatMap((word) => {
    const [, name, value] = /^--?([a-z-]+)(?:=(.*))?$/.exec(word) ?? []
    const option = options.find(({ long, short }) => name !== undefined && [long, short].some((flag) => flag?.replace(/^--?/, '') === name))
    if (option?.long === undefined) return word
    if (option.isBoolean() && /^(false|f|0)$/i.test(value ?? '')) return []
    return value === undefined || (option.isBoolean() && /^(true|t|1)$/i.test(value)) ? option.long : `${option.long}=${value}`
  })
}
