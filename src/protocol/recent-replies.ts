const REPLIES_MAX = 16_384

/**
 * The network may repeat a request, and its sender hears only one of the replies. Every copy must therefore get the
 * same one: a write that its sender was told is not stored could otherwise be stored by a copy.
 */
export class RecentReplies<Reply> {
  /** Oldest first. */
  readonly #replies = new Map<string, Promise<Reply>>()

  /** Runs `answer` only for the first request with this key. */
  once(key: string, answer: () => Promise<Reply>): Promise<Reply> {
    const reply = this.#replies.get(key) ?? answer()
    this.#replies.set(key, reply)
    if (this.#replies.size > REPLIES_MAX) this.#replies.delete(this.#replies.keys().next().value!)
    return reply
  }
}
