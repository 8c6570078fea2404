import { scrypt } from 'node:crypto'
import type { Hasher } from './ports.js'

/** Part of the stored format: these are the scheme `scrypt-1`. One hash takes 32 MiB. */
const COST = { N: 2 ** 15, r: 8, p: 1, maxmem: 64 * 1024 * 1024 } as const

export const threadPoolHasher: Hasher = {
  hash: (password, salt) =>
    new Promise((resolve, reject) =>
      scrypt(password, salt, 32, COST, (error, hash) => (error ? reject(error) : resolve(hash))),
    ),
}
