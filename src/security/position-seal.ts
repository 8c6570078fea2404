import { createCipheriv, createDecipheriv, createHash } from 'node:crypto'
import { MoraineError } from '../base/errors.js'
import type { ServerPorts } from '../platform/ports.js'

export const SEALED_BYTES = 16
const KEY = 'changes-key'
const CIPHER = 'aes-128-ecb'
const POSITION_BYTES = 6
const SALT_BYTES = 4
const TAG_AT: number = POSITION_BYTES + SALT_BYTES

/**
 * Hides positions in a change feed from its readers, who could otherwise count the mutations that they may not see. Each is
 * one block of AES, which holds the position, a salt and a tag of the table. The tag also shows any change to the block.
 */
export class PositionSeal {
  readonly #key: Buffer

  /** The key is drawn by the first server that needs it. It does not depend on `instance.secret`, which may change. */
  static async load({ coordinator, random }: Pick<ServerPorts, 'coordinator' | 'random'>): Promise<PositionSeal> {
    const stored = await coordinator.get(KEY)
    if (stored) return new PositionSeal(stored.value)
    const puts = [{ key: KEY, value: Buffer.from(random.bytes(SEALED_BYTES).toString('hex')) }]
    await coordinator.commit({ conditions: [{ key: KEY, revision: 0 }], puts })
    return new PositionSeal((await coordinator.get(KEY))!.value)
  }

  private constructor(stored: Buffer) {
    this.#key = createHash('sha256').update(stored).digest().subarray(0, SEALED_BYTES)
  }

  /** Thanks to the salt, two results do not even show whether their positions are equal. */
  close(tableId: string, positions: readonly number[], random: ServerPorts['random']): Buffer {
    const blocks = random.bytes(positions.length * SEALED_BYTES)
    const tag = tagOf(tableId)
    for (const [at, position] of positions.entries()) {
      blocks.writeUIntBE(position, at * SEALED_BYTES, POSITION_BYTES)
      blocks.set(tag, at * SEALED_BYTES + TAG_AT)
    }
    return createCipheriv(CIPHER, this.#key, null).setAutoPadding(false).update(blocks)
  }

  open(tableId: string, sealed: Buffer): number {
    const block = createDecipheriv(CIPHER, this.#key, null).setAutoPadding(false).update(sealed)
    if (sealed.length === SEALED_BYTES && block.subarray(TAG_AT).equals(tagOf(tableId)))
      return block.readUIntBE(0, POSITION_BYTES)
    throw new MoraineError('CURSOR_EXPIRED', 'The cursor is damaged, or the store has been restored since it was made')
  }
}

function tagOf(tableId: string): Buffer {
  return createHash('sha256').update(tableId).digest().subarray(TAG_AT, SEALED_BYTES)
}
