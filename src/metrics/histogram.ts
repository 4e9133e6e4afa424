/** A histogram in plain arrays, as prom-client's builds a string from the labels at every observation. */
export class Histogram {
  /** A row for each set of labels: a count for each bucket, then the sum of the values. Other threads may read them. */
  readonly rows: Float64Array[]

  /** `bounds` ends with Infinity. Each of `labelSets` is spelled as `a="b",c="d"`. */
  constructor(
    private readonly name: string,
    private readonly help: string,
    private readonly bounds: number[],
    private readonly labelSets = ['']
  ) {
    this.rows = labelSets.map(() => new Float64Array(new SharedArrayBuffer(8 * (bounds.length + 1))))
  }

  observe(value: number, labelSet = 0): void {
    const row = this.rows[labelSet]
    let bucket = 0
    while (value > this.bounds[bucket]) bucket++
    row[bucket]++
    row[this.bounds.length] += value
  }

  /** In Prometheus's format, summed with the `rows` of other threads. */
  text(others: Float64Array[][] = []): string {
    const { name, help, bounds } = this
    const lines = this.labelSets.flatMap((labels, index) => {
      const row = this.rows[index].map((value, at) => others.reduce((sum, rows) => sum + rows[index][at], value))
      let count = 0
      const buckets = bounds.map(
        (bound, bucket) => `${name}_bucket{${labels && `${labels},`}le="${bound === Infinity ? '+Inf' : bound}"} ${(count += row[bucket])}`
      )
      const braced = labels && `{${labels}}`
      return [...buckets, `${name}_sum${braced} ${row[bounds.length]}`, `${name}_count${braced} ${count}`]
    })
    return [`# HELP ${name} ${help}`, `# TYPE ${name} histogram`, ...lines, ''].join('\n')
  }
}
