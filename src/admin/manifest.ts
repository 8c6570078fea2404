// The records at a backup's place: see docs/formats.md. Each is read as untrusted input.
import { createHash } from 'node:crypto'
import * as Schema from 'effect/Schema'
import { type RecordCodec, recordCodec, Token } from '../base/codec.js'
import { MoraineError } from '../base/errors.js'
import { BackupContents, checkContents } from '../metadata/backup-contents.js'

/** A backup's name: its number at the place, and a random part. */
export const BACKUP_NAME = String.raw`\d{6,12}-[0-9a-z]{8}`
const FILE_NAME = String.raw`\w{1,128}\.rf`
/** The backup that made the copy, and the file's name in the store. No such path can lead out of the place. */
export const COPY_PATH = new RegExp(`^files/(${BACKUP_NAME})-(${FILE_NAME})$`)
const SUM_LINE_BYTES = 65

const CopyPath = Schema.String.check(Schema.isPattern(COPY_PATH))

const Copy = Schema.Struct({
  path: CopyPath,
  sizeBytes: Schema.Int,
  sha256: Schema.String.check(Schema.isPattern(/^[0-9a-f]{64}$/)),
})
export type Copy = typeof Copy.Type

/** By the master's wall clock. It is only shown. */
const startedAt = Schema.Int.check(Schema.isBetween({ minimum: -8.64e15, maximum: 8.64e15 }))

const Manifest = Schema.Struct({
  ...BackupContents.fields,
  startedAt,
  /** The tables that were left out on request. */
  excluded: Schema.Array(Schema.String),
  copies: Schema.Array(Copy),
})
export type Manifest = typeof Manifest.Type

const Pending = Schema.Struct({ instanceId: Token, startedAt, fileNames: Schema.Array(Schema.String) })
export type Pending = typeof Pending.Type

export function fileNameOfCopy(path: string): string {
  return COPY_PATH.exec(path)![2]!
}

/** `where` names the record's file in errors. */
export type SealedCodec<T> = (where: string) => RecordCodec<T>

function sumLine(body: Buffer): Buffer {
  return Buffer.from(`${createHash('sha256').update(body).digest('hex')}\n`)
}

function sealed<T>(schema: Schema.Codec<T, unknown>, check?: (what: string, value: T) => void): SealedCodec<T> {
  return (where) => {
    const what = `The file ${where}`
    const codec = recordCodec(what, 1, schema)
    return {
      encode(value) {
        check?.(what, value)
        const body = codec.encode(value)
        return Buffer.concat([sumLine(body), body])
      },
      decode(bytes) {
        const body = bytes.subarray(SUM_LINE_BYTES)
        if (!sumLine(body).equals(bytes.subarray(0, SUM_LINE_BYTES)))
          throw new MoraineError('CORRUPT', `${what} is damaged: its checksum is wrong`)
        const value = codec.decode(body)
        check?.(what, value)
        return value
      },
    }
  }
}

export const manifestCodec: SealedCodec<Manifest> = sealed(Manifest, (what, manifest) => {
  const sizes = new Map(manifest.copies.map(({ path, sizeBytes }) => [fileNameOfCopy(path), sizeBytes]))
  if (sizes.size < manifest.copies.length || manifest.copies.some(({ sizeBytes }) => sizeBytes <= 0))
    throw new MoraineError('CORRUPT', `${what} is not valid: it lists a file twice, or an empty one`)
  checkContents(what, manifest, (name) => sizes.get(name))
})

export const pendingCodec: SealedCodec<Pending> = sealed(Pending)

/** The copies that a prune is about to remove. */
export const doomedCodec: SealedCodec<readonly string[]> = sealed(Schema.Array(CopyPath))
