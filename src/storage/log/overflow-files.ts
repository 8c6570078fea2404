// Records that have been moved out of a full journal, as files on a volume. docs/formats.md has the layout.
import { hasCode, MoraineError } from '../../base/errors.js'
import { randomId } from '../../platform/ids.js'
import type { JournalRecord, Random, Volume, VolumeEntry } from '../../platform/ports.js'

const NAME = /(?:^|\/)([\w-]+)\/(\d+)-(\d+)-(\w+)-\w+\.log$/
const LENGTH_BYTES = 4

/** Where one volume keeps them. */
export interface OverflowPlace {
  readonly directory: string
  /** For a shared folder: a directory that holds files whenever the folder is mounted. */
  readonly witness?: string | undefined
}

export interface OverflowSite {
  readonly instanceId: string
  readonly places: readonly OverflowPlace[]
}

/** An unbroken run of one log's records. Runs may overlap. */
export interface OverflowFile extends VolumeEntry {
  readonly log: string
  readonly first: number
  readonly last: number
  /** The id of the instance that moved them. */
  readonly writer: string
}

/** Those of one log or of all, by their first positions. */
export async function listOverflow(
  volume: Volume,
  places: readonly OverflowPlace[],
  only?: string,
): Promise<OverflowFile[]> {
  const files: OverflowFile[] = []
  for (const { directory } of places) {
    for await (const entry of volume.list(only === undefined ? directory : `${directory}/${only}`)) {
      const [, log, first, last, writer = ''] = NAME.exec(entry.path) ?? []
      if (log) files.push({ ...entry, log, first: Number(first), last: Number(last), writer })
    }
  }
  return files.sort((a, b) => a.first - b.first)
}

export async function writeOverflow(
  { volume, random }: { readonly volume: Volume; readonly random: Random },
  { instanceId, places }: OverflowSite,
  log: string,
  run: readonly JournalRecord[],
): Promise<void> {
  const place = places[Math.floor(random.next() * places.length)]!
  await requireMounted(volume, place)
  const name = `${run[0]!.position}-${run.at(-1)!.position}-${instanceId}-${randomId(random)}.log`
  const path = `${place.directory}/${log}/${name}`
  const upload = await volume.create(path)
  try {
    await upload.write(Buffer.concat(run.flatMap(({ bytes }) => [lengthField(bytes), bytes])))
    await upload.finish()
  } finally {
    await upload.abort()
  }
  if (place.witness === undefined) return
  // The records are trimmed next. The mount may have gone during the write, and may even be back and hide the file.
  await requireMounted(volume, place)
  await volume.size(path)
}

/** Each record has its own checksum, which its reader checks. */
export async function readOverflow(volume: Volume, file: OverflowFile): Promise<JournalRecord[]> {
  const bytes = await volume.read(file.path, 0, file.sizeBytes).catch((error: unknown) => {
    throw hasCode(error, 'NOT_FOUND') ? new MoraineError('UNAVAILABLE', `${file.path} went while it was read`) : error
  })
  const records: JournalRecord[] = []
  for (let position = file.first, at = 0; position <= file.last; position++) {
    const start = at + LENGTH_BYTES
    at = start > bytes.length ? start : start + bytes.readUInt32BE(at)
    if (at > bytes.length) throw new MoraineError('CORRUPT', `${file.path} ends before record ${position}`)
    records.push({ position, bytes: bytes.subarray(start, at) })
  }
  return records
}

/** A folder whose mount is away looks empty, and hides what is written there when it returns. */
export async function requireMounted(volume: Volume, { witness }: OverflowPlace): Promise<void> {
  if (witness === undefined) return
  for await (const _file of volume.list(witness)) return
  throw new MoraineError('UNAVAILABLE', `${witness} is missing or empty, so its volume may not be mounted`)
}

function lengthField(bytes: Buffer): Buffer {
  const field = Buffer.allocUnsafe(LENGTH_BYTES)
  field.writeUInt32BE(bytes.length)
  return field
}
