import { createReadStream } from 'node:fs'
import { getSystemErrorMap } from 'node:util'
import { MoraineError, messageOf } from '../base/errors.js'
import { asUtf8Lines } from '../base/text-encoding.js'

const LINE_BYTES_MAX: number = 64 * 2 ** 20
const BYTE_ORDER_MARK: Buffer = Buffer.from('\ufeff')

/** Lines as bytes, and as UTF-8 if they were UTF-16 or UTF-32, without their LF or CRLF, and without a byte-order mark. */
export async function* splitLines(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer, void> {
  let parts: Buffer[] = []
  let heldBytes = 0
  let isFirst = true
  const takeLine = (): Buffer => {
    const line = Buffer.concat(parts)
    const start = isFirst && line.subarray(0, 3).equals(BYTE_ORDER_MARK) ? 3 : 0
    parts = []
    heldBytes = 0
    isFirst = false
    return line.subarray(start, line.at(-1) === 0x0d ? -1 : undefined)
  }
  for await (let chunk of asUtf8Lines(chunks)) {
    for (let end = chunk.indexOf(0x0a); end >= 0; end = chunk.indexOf(0x0a)) {
      parts.push(chunk.subarray(0, end))
      chunk = chunk.subarray(end + 1)
      yield takeLine()
    }
    parts.push(chunk)
    heldBytes += chunk.length
    if (heldBytes > LINE_BYTES_MAX) throw new MoraineError('TOO_LARGE', 'A line is longer than 64 MiB')
  }
  if (heldBytes > 0) yield takeLine()
}

export async function* fileLines(path: string): AsyncGenerator<Buffer, void> {
  try {
    yield* splitLines(createReadStream(path))
  } catch (error) {
    throw fileError('read', path, error)
  }
}

export function fileError(verb: 'read' | 'write', path: string, error: unknown): MoraineError {
  const reason = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? messageOf(error)
  return new MoraineError('IO_ERROR', `Cannot ${verb} ${path}: ${reason}`, { cause: error })
}
