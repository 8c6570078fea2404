import type { Random } from './ports.js'

/** 96 random bits as lower-case base 36: unique without a counter, and safe in subjects, keys and file names. */
export function randomId(random: Random): string {
  const bytes = random.bytes(12)
  return [0, 6].map((at) => bytes.readUIntBE(at, 6).toString(36).padStart(10, '0')).join('')
}
