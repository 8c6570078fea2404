import { readFile, writeFile } from 'node:fs/promises'

/** Calls `check` once for each byte of the file, with one bit of that byte flipped. */
export async function withEachByteFlipped(path: string, check: () => Promise<void>): Promise<void> {
  const original = await readFile(path)
  for (let offset = 0; offset < original.length; offset++) {
    const flipped = Buffer.from(original)
    flipped[offset]! ^= 1 << (offset % 8)
    await writeFile(path, flipped)
    await check()
  }
  await writeFile(path, original)
}

/** What a crash can leave of the bytes from `start` on: any prefix of them, alone or padded with zeros. */
export function tornVersions(whole: Buffer, start: number): Buffer[] {
  const versions: Buffer[] = []
  for (let length = start; length < whole.length; length++) {
    versions.push(whole.subarray(0, length))
    // One zeroed byte cannot be told from damage.
    if (length < whole.length - 1) versions.push(Buffer.from(whole).fill(0, length))
  }
  return versions
}
