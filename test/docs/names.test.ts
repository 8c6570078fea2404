// Commands that need a cluster cannot all be run, but what they name must exist.
import { existsSync } from 'node:fs'
import { expect, test } from 'vitest'
import { PAGES, ROOT, textOf } from './pages.js'

function mentions(pattern: RegExp): Array<{ page: string; text: string }> {
  const found = PAGES.flatMap((page) => [...textOf(page).matchAll(pattern)].map(([text]) => ({ page, text })))
  expect(found).not.toEqual([])
  return found
}

const flagsIn = (text: string) => text.match(/(?<= )--?[a-z][\w-]*/g) ?? []

test('every command has the flags that a page gives it', () => {
  const usages = textOf('api/command-line.txt').split(/^(?=moraine )/m)
  const nameOf = (line: string) => /^moraine (admin (?=[a-z]))?[\w-]+/.exec(line)?.[0]
  const wrong = mentions(/(?<=^ *|`|npx |\$ |\| )moraine [a-z][^`|#\n]*/gm).filter(({ text }) => {
    const usage = usages.find((each) => nameOf(each) === nameOf(text))
    return !usage || flagsIn(text.replace(/'.*?'/g, '')).some((flag) => !flagsIn(usage).includes(flag))
  })
  expect(wrong).toEqual([])
})

test('every npm script that a page names exists', () => {
  const { scripts } = JSON.parse(textOf('package.json'))
  expect(mentions(/(?<=npm run )[\w:-]+/g).filter(({ text }) => !(text in scripts))).toEqual([])
})

test('every path of the repository that a page names exists', () => {
  const paths = mentions(/(?<=`|tsx )(src|test|scripts|bench|examples)\/[\w./-]*(?=[` \n])/g)
  expect(paths.filter(({ text }) => !existsSync(ROOT + text))).toEqual([])
})
