import type { VNode } from 'preact'
import { useLayoutEffect, useState } from 'preact/hooks'

const THEMES: readonly string[] = ['auto', 'light', 'dark']
const STORAGE_KEY = 'moraine-theme'

/** A browser may refuse storage. The choice then lasts until the page is left. */
function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(localStorage)
  } catch {
    return undefined
  }
}

export function ThemeButton(): VNode {
  const [theme, setTheme] = useState(() => withStorage((storage) => storage.getItem(STORAGE_KEY)) ?? 'auto')
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme
    withStorage((storage) => storage.setItem(STORAGE_KEY, theme))
  }, [theme])
  return (
    <button type="button" onClick={() => setTheme(THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length]!)}>
      Theme: {theme}
    </button>
  )
}
