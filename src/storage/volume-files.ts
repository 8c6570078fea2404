// Whole files on any volume.
import { MoraineError, throwIfAborted } from '../base/errors.js'
import type { Volume } from '../platform/ports.js'

const COPY_BYTES: number = 4 * 1024 * 1024

export interface VolumeFile {
  readonly volume: Volume
  readonly path: string
}

export async function writeFile(
  { volume, path }: VolumeFile,
  chunks: Iterable<Buffer> | AsyncIterable<Buffer>,
): Promise<void> {
  const upload = await volume.create(path)
  try {
    for await (const chunk of chunks) await upload.write(chunk)
    await upload.finish()
  } catch (error) {
    await upload.abort()
    throw error
  }
}

/** Inside the store, if it can. */
export async function copyFile(
  from: VolumeFile,
  to: VolumeFile,
  sizeBytes: number,
  signal: AbortSignal,
): Promise<void> {
  throwIfAborted(signal)
  if (from.volume === to.volume && to.volume.copy && (await to.volume.copy(from.path, to.path, sizeBytes))) return
  async function* chunks(): AsyncGenerator<Buffer> {
    for (let offset = 0; offset < sizeBytes; offset += COPY_BYTES) {
      throwIfAborted(signal)
      yield await from.volume.read(from.path, offset, Math.min(COPY_BYTES, sizeBytes - offset))
    }
  }
  return writeFile(to, chunks())
}

export async function readFile({ volume, path }: VolumeFile, bytesMax: number): Promise<Buffer> {
  const sizeBytes = await volume.size(path)
  if (sizeBytes > bytesMax) throw new MoraineError('TOO_LARGE', `The file ${path} has more than ${bytesMax} bytes`)
  return volume.read(path, 0, sizeBytes)
}
