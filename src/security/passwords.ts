import { invalidArgument } from '../base/errors.js'
import type { PasswordHash } from '../metadata/users.js'
import type { ServerPorts } from '../platform/ports.js'
import { sameBytes } from './secret.js'

const PASSWORD_LENGTH_MAX = 1024
const SALT_BYTES = 16
const HASH_BYTES = 32

/** Stands in for a missing user's, so that the check takes as long. No password has a hash of this length. */
const NOBODY: PasswordHash = { scheme: 'scrypt-1', salt: Buffer.alloc(SALT_BYTES), hash: Buffer.alloc(0) }

type HashPorts = Pick<ServerPorts, 'hasher' | 'random'>

/** scrypt pads a short password with zero bytes, so one made of those alone would equal the empty one. */
export function isUsablePassword(password: string): boolean {
  return password !== '' && password.length <= PASSWORD_LENGTH_MAX && !password.includes('\0')
}

export async function hashPassword({ hasher, random }: HashPorts, password: string): Promise<PasswordHash> {
  if (!isUsablePassword(password))
    throw invalidArgument(`A password has 1 to ${PASSWORD_LENGTH_MAX} characters, none of them NUL`)
  const salt = random.bytes(SALT_BYTES)
  return { scheme: 'scrypt-1', salt, hash: await hasher.hash(password, salt) }
}

export async function matchesHash({ hasher }: HashPorts, password: string, stored = NOBODY): Promise<boolean> {
  return sameBytes(await hasher.hash(password, stored.salt), stored.hash)
}

export function checkHash({ salt, hash }: PasswordHash): void {
  if (salt.length !== SALT_BYTES || hash.length !== HASH_BYTES) throw invalidArgument('That is no password hash')
}
