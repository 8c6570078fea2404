import { XMLParser } from 'fast-xml-parser'

const PARSER = new XMLParser({
  parseTagValue: false,
  trimValues: false,
  // Also decodes numeric entities, in which MinIO writes quotes.
  htmlEntities: true,
  isArray: (name) => name === 'Contents' || name === 'Upload' || name === 'Deleted',
})

/** The contents of the answer's top element, or undefined if it is another one, or was cut short. */
export function elementOf<T>(body: Buffer, name: string): T | undefined {
  const text = body.toString().trim()
  // The parser would accept an answer that was cut short.
  const isWhole = text.endsWith(`</${name}>`) || new RegExp(`<${name}[^<>]*/>$`).test(text)
  return isWhole ? (PARSER.parse(text)[name] as T) : undefined
}

export function escapeXml(text: string): string {
  return text.replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`)
}

/** Escaped as the signature demands, which is more than `encodeURIComponent` does. */
export function escapeUri(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`)
}
