/** The mean of each side's figure over the rounds from 1 on. Round 0 lets it compile its code. Who goes first changes from round to round. */
export async function inTurns(rounds, sides) {
  const present = Object.entries(sides).filter(([, run]) => run)
  const means = Object.fromEntries(present.map(([name]) => [name, 0]))
  for (let round = 0; round <= rounds; round++) {
    for (const [name, run] of round % 2 ? present.toReversed() : present) {
      const figure = await run(round)
      if (round > 0) means[name] += figure / rounds
    }
  }
  return means
}
