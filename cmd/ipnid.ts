#!/usr/bin/env node
/** Checks Node's version before anything is imported, as an old Node fails on the imports with errors that do not name the cause. */
const [major, minor] = process.versions.node.split('.').map(Number)

// A dependency of libp2p's TLS needs Node to detect ES modules by their syntax. This range is wider than package.json's `engines`,
// which is the one that every dependency states.
if (major > 22 || (major === 22 && minor >= 7) || (major === 20 && minor >= 19)) {
  await import(process.argv[2] === 'daemon' ? '../bundle/daemon.js' : './all-commands.js')
} else {
  console.error(`ipnid: Node ${process.versions.node} is not supported; use Node 20.19 or a later 20, or 22.7 or later`)
  process.exitCode = 1
}
