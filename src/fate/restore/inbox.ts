import { ignore, Limiter } from '../../base/async.js'
import { MoraineError } from '../../base/errors.js'
import type { ServerPorts, Upload } from '../../platform/ports.js'

const UPLOADS_AT_ONCE_MAX = 64

export interface Piece {
  readonly upload: string
  readonly offset: number
  readonly isLast: boolean
  readonly bytes: Buffer
}

interface IncomingFile {
  readonly path: string
  readonly turns: Limiter
  upload?: Upload | undefined
  receivedBytes: number
  state: 'open' | 'finished' | 'lost'
}

/** What one restore's client has sent to this master. The next master starts empty, and the client goes on with it. */
export class Delivery {
  readonly #ports: ServerPorts
  readonly #files = new Map<string, IncomingFile>()
  readonly #unfinished = new Set<IncomingFile>()
  #heardAt: number
  plan: string | undefined

  constructor(ports: ServerPorts) {
    this.#ports = ports
    this.#heardAt = ports.clock.monotonic()
  }

  get silentMs(): number {
    return this.#ports.clock.monotonic() - this.#heardAt
  }

  hear(): void {
    this.#heardAt = this.#ports.clock.monotonic()
  }

  /** A piece is taken only at the end of what has come, so no repeat or late copy can change a file. Gives its path. */
  async receive({ upload, offset, isLast, bytes }: Piece, newPath: () => string): Promise<string> {
    const file = this.#files.get(upload) ?? this.#begin(upload, newPath())
    await file.turns.run(async () => {
      if (file.state === 'finished') return
      try {
        if (file.state === 'lost' || offset > file.receivedBytes)
          throw new MoraineError('OUTCOME_UNKNOWN', 'The master lost a file of the restore while it was being sent')
        if (offset < file.receivedBytes) return
        file.upload ??= await this.#ports.volume.create(file.path)
        await file.upload.write(bytes)
        file.receivedBytes += bytes.length
        if (!isLast) return
        await file.upload.finish()
        file.upload = undefined
        await this.#end(file, 'finished')
      } catch (error) {
        await this.#end(file, 'lost')
        throw error
      }
    })
    return file.path
  }

  close(): void {
    for (const file of this.#unfinished) file.turns.run(() => this.#end(file, 'lost')).catch(ignore)
  }

  #begin(upload: string, path: string): IncomingFile {
    if (this.#unfinished.size >= UPLOADS_AT_ONCE_MAX)
      throw new MoraineError('BUSY', 'The restore is sending too many files at once')
    const file: IncomingFile = { path, turns: new Limiter(1), receivedBytes: 0, state: 'open' }
    this.#files.set(upload, file)
    this.#unfinished.add(file)
    return file
  }

  async #end(file: IncomingFile, state: 'finished' | 'lost'): Promise<void> {
    if (!this.#unfinished.delete(file)) return
    file.state = state
    await file.upload?.abort()
    file.upload = undefined
  }
}

/** The deliveries of the open restores, by transaction. */
export class RestoreInbox {
  readonly #ports: ServerPorts
  readonly #deliveries = new Map<string, Delivery>()

  constructor(ports: ServerPorts, signal: AbortSignal) {
    this.#ports = ports
    signal.addEventListener('abort', () => this.keepOnly([]), { once: true })
  }

  of(transactionId: string): Delivery {
    const delivery = this.#deliveries.get(transactionId) ?? new Delivery(this.#ports)
    this.#deliveries.set(transactionId, delivery)
    return delivery
  }

  keepOnly(open: ReadonlyArray<{ readonly id: string }>): void {
    for (const [id, delivery] of this.#deliveries) {
      if (open.some((transaction) => transaction.id === id)) continue
      delivery.close()
      this.#deliveries.delete(id)
    }
  }
}
