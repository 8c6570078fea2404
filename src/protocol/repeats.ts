// For calls whose headers repeat, while what varies is in their parts. Checking and converting JSON costs more than a
// cached read does, so each side remembers what it made of a header. Permissions are still checked for every request.
import { encodeHeader, type FrameHeader } from '../base/frame.js'

const HEADERS_MAX = 4096
const HEADER_LENGTH_MAX = 1024

/** What was made of recent headers, by their text. Nobody may change a value. */
export class DecodedHeaders<Value> {
  readonly #values = new Map<string, Value>()

  get(text: string): Value | undefined {
    return text.length > HEADER_LENGTH_MAX ? undefined : this.#values.get(text)
  }

  set(text: string, value: Value): void {
    if (text.length > HEADER_LENGTH_MAX) return
    if (this.#values.size >= HEADERS_MAX) this.#values.clear()
    this.#values.set(text, value)
  }
}

/** The headers made of recent values, by the values' identity. */
export class EncodedHeaders {
  readonly #headers = new WeakMap<object, { readonly token: string | undefined; readonly header: FrameHeader }>()

  get(value: object, token: string | undefined): FrameHeader | undefined {
    const known = this.#headers.get(value)
    return known?.token === token ? known?.header : undefined
  }

  set(value: object, token: string | undefined, json: unknown): FrameHeader {
    const header = encodeHeader(json)
    this.#headers.set(value, { token, header })
    return header
  }
}
