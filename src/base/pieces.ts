/** Bytes that may still lie in several buffers. Each layer adds its own pieces, and only the last one copies. */
export type Pieces = Buffer | readonly Buffer[]

export function listPieces(pieces: Pieces): readonly Buffer[] {
  return Array.isArray(pieces) ? pieces : [pieces as Buffer]
}

export function lengthOf(pieces: Pieces): number {
  let length = 0
  for (const piece of listPieces(pieces)) length += piece.length
  return length
}

/** Cuts the bytes into runs of `bytesMax`, and a shorter last one. Copies nothing. */
export function cutPieces(pieces: readonly Buffer[], bytesMax: number): Buffer[][] {
  const runs: Buffer[][] = []
  let room = 0
  for (const piece of pieces) {
    for (let at = 0; at < piece.length; ) {
      if (room === 0) {
        runs.push([])
        room = bytesMax
      }
      const taken = Math.min(room, piece.length - at)
      runs.at(-1)!.push(taken === piece.length ? piece : piece.subarray(at, at + taken))
      at += taken
      room -= taken
    }
  }
  return runs
}
