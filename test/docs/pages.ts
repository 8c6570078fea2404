import { readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../../', import.meta.url))

export const PAGES = ['README.md', ...readdirSync(`${ROOT}docs`).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
)

export function textOf(page: string): string {
  return readFileSync(ROOT + page, 'utf8')
}

export interface Block {
  readonly language: string
  readonly code: string
  /** From a lead-in such as "This is `visits.mjs`". */
  readonly file: string | undefined
}

export function blocksOf(page: string): Block[] {
  const blocks = textOf(page).matchAll(/(?:This is `([^`]+)`(?:.|\n(?!\n))*\n\n)?^```(\w*)\n([\s\S]*?)^```$/gm)
  return [...blocks].map(([, file, language, code]) => ({ language: language!, code: code!, file }))
}
