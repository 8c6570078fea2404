/** MurmurHash3 (x86, 32 bits, seed 0), as a signed number. Stored bloom filters depend on it. */
export function hashSpan(view: DataView, start: number, end: number): number {
  let hash = 0
  let at = start
  for (; at + 4 <= end; at += 4) {
    hash ^= scramble(view.getInt32(at, true))
    hash = (Math.imul((hash << 13) | (hash >>> 19), 5) + 0xe6546b64) | 0
  }
  let rest = 0
  for (let last = end - 1; last >= at; last--) rest = (rest << 8) | view.getUint8(last)
  return avalanche(hash ^ scramble(rest) ^ (end - start))
}

/** MurmurHash3's last step, in which every bit affects every other. */
export function avalanche(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x85ebca6b)
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35)
  return twice ^ (twice >>> 16)
}

function scramble(word: number): number {
  const spread = Math.imul(word, 0xcc9e2d51)
  return Math.imul((spread << 15) | (spread >>> 17), 0x1b873593)
}
