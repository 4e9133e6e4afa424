/** Runs `work` with an object that has a test's `after`, and then undoes what was registered, last first. */
export async function withScope(work) {
  const cleanups = []
  try {
    return await work({ after: (cleanup) => void cleanups.push(cleanup) })
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup()
  }
}
