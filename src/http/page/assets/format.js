const relative = new Intl.RelativeTimeFormat('en', { style: 'narrow' })
const UNITS = [
  ['day', 86400],
  ['hour', 3600],
  ['minute', 60]
]

export const whole = (number) => number.toLocaleString('en')
export const short = (number) => number.toLocaleString('en', { notation: 'compact' })

/** `now` is by the indexer's clock, which the browser's may not match. */
export function when(time, now) {
  if (time === undefined) return ''
  const seconds = (time - now) / 1000
  const [unit, size] = UNITS.find((each) => Math.abs(seconds) >= each[1]) ?? ['second', 1]
  return Math.abs(seconds) < 1 ? 'now' : relative.format(Math.round(seconds / size), unit)
}

export const retry = (time, now) => time !== undefined && when(Math.max(time, now), now)

/** An unfinished walk is a part of the chain of unknown length. */
export const backlogText = ({ advertisements, walks }) => whole(advertisements) + (walks > 0 ? '+' : '')
