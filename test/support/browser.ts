import { join } from 'node:path'
import { chromium, type Page } from 'playwright-core'
import { findBinary } from '../../src/mini/service-process.js'

const executablePath = findBinary('chromium')
export const noBrowser = executablePath === undefined

const FLAGS = [
  'disable-gpu',
  'disable-quic',
  'no-first-run',
  'disable-background-networking',
  'disable-component-update',
  'disable-sync',
]

/** `complaints` gathers script errors, and what the content security policy refused. */
export async function openBrowser() {
  const browser = await chromium.launch({ executablePath, args: FLAGS.map((flag) => `--${flag}`) })
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 } })
  const complaints: string[] = []
  page.on('pageerror', (error) => complaints.push(error.message))
  page.on('console', (message) => /Content Security|Trusted/.test(message.text()) && complaints.push(message.text()))
  return { page, complaints, stop: () => browser.close() }
}

/** The rows of the table with this label, as text by column. */
export function rowsOf(page: Page, label: string): Promise<Array<Record<string, string>>> {
  return page.locator(`table[aria-label="${label}"] tbody tr`).evaluateAll((rows) =>
    rows.map((row) => {
      const titles = row.closest('table').tHead.rows[0].cells
      return Object.fromEntries([...row.cells].map((cell, at) => [titles[at].textContent, cell.textContent.trim()]))
    }),
  )
}

/** Saves the page in both themes, if MORAINE_SCREENSHOTS names a folder. */
export async function photograph(page: Page, name: string) {
  const folder = process.env.MORAINE_SCREENSHOTS
  if (!folder) return
  for (const colorScheme of ['dark', 'light'] as const) {
    await page.emulateMedia({ colorScheme })
    await page.screenshot({ path: join(folder, `${name}-${colorScheme}.png`) })
  }
}
