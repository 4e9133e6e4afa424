import cliProgress from 'cli-progress'
import { formatCount, safeText } from './output.js'

const { Format, Presets, SingleBar } = cliProgress

export interface Progress {
  /** Without a `total` only the count is shown. */
  update: (done: number, total?: number, detail?: string) => void
  stop: () => void
}

/** A bar on standard error, drawn only on a terminal and cleared when it stops. */
export function progressBar(label: string, format: (amount: number) => string = formatCount): Progress {
  const bar = new SingleBar(
    {
      stream: process.stderr,
      clearOnComplete: true,
      linewrap: true,
      barsize: 24,
      format: (options, { value }, { total, detail }: { total?: number; detail?: string }) => {
        const amount = total
          ? `${Format.BarFormat(Math.min(value / total, 1), options)} ${format(value)} of ${format(total)}`
          : format(value)
        return safeText(`${label} ${amount}${detail ? `, ${detail}` : ''}`)
      }
    },
    Presets.shades_classic
  )
  bar.start(Infinity, 0)
  return {
    update: (done, total, detail) => bar.update(done, { total, detail }),
    stop: () => bar.stop()
  }
}
