// GeoJSON and most replies of web services wrap their list of records in one object. This finds the list, and cuts it out.
import type { Chunks } from './chunks.js'
import { hasColumns } from './columns.js'
import { InputError } from './input-error.js'
import { type Notify, quoted } from './notices.js'
import { RECORD_CHARS_MAX } from './record.js'

const USUAL_LIST = /^(data|features|items|results?|records|rows|value|entries|hits|docs)$/i
const NAME_CHARS_MAX = 1024
/** The first size settles most JSON Lines. An object that outlasts the second is judged by its start. */
const SURVEY_CHARS: readonly number[] = [2 ** 16, 2 ** 24]

/** `path` joins the names that lead there with dots. Lists within lists are not reported. */
type Landmark = { readonly type: 'member' | 'list' | 'listEnd' | 'end'; readonly at: number; readonly path: string }

/** Follows the brackets of JSON across chunks. It judges nothing. */
class Walker {
  readonly #names: string[] = []
  #listDepth = 0
  #inString = false
  #escaped = false
  #string = '';

  *walk(chunk: string): Generator<Landmark, void> {
    for (let at = 0; at < chunk.length; at++) {
      const char = chunk[at]!
      if (this.#inString) {
        this.#inString = this.#escaped || char !== '"'
        this.#escaped = !this.#escaped && char === '\\'
        if (this.#inString && this.#listDepth === 0 && this.#string.length < NAME_CHARS_MAX) this.#string += char
        continue
      }
      const type = this.#pass(char)
      if (type) yield { type, at, path: this.#names.join('.') }
    }
  }

  #pass(char: string): Landmark['type'] | undefined {
    if (char === '"') {
      this.#inString = true
      this.#string = ''
    } else if (char === '[') return this.#listDepth++ === 0 ? 'list' : undefined
    else if (char === ']') return --this.#listDepth === 0 ? 'listEnd' : undefined
    else if (this.#listDepth > 0) return undefined
    else if (char === '{') this.#names.push('')
    else if (char === '}') {
      this.#names.pop()
      if (this.#names.length === 0) return 'end'
    } else if (char === ':' && this.#names.length > 0) {
      this.#names[this.#names.length - 1] = unescaped(this.#string)
      if (this.#names.length === 1) return 'member'
    }
    return undefined
  }
}

function unescaped(name: string): string {
  try {
    return JSON.parse(`"${name}"`)
  } catch {
    return name
  }
}

interface Survey {
  readonly members: string[]
  /** The paths of the lists of objects. */
  readonly lists: string[]
  /** Lists that are empty or hold lists, under a name that records usually have. */
  readonly otherLists: string[]
  /** What follows the object, if it ends. */
  rest?: string
}

function survey(sample: string): Survey {
  const found: Survey = { members: [], lists: [], otherLists: [] }
  const firstItem = /\s*(.?)/y
  for (const { type, at, path } of new Walker().walk(sample)) {
    if (type === 'end') return { ...found, rest: sample.slice(at + 1).trim() }
    if (type === 'member') found.members.push(path)
    if (type !== 'list') continue
    firstItem.lastIndex = at + 1
    const first = firstItem.exec(sample)![1]
    if (first === '{') found.lists.push(path)
    else if ((first === '[' || first === ']') && USUAL_LIST.test(path)) found.otherLists.push(path)
  }
  return found
}

/** The path of the list of records, if the file is one object around it. `wanted` are the columns of the row key. */
export async function findWrappedList(
  text: Chunks<string>,
  wanted: readonly string[],
  notify: Notify,
): Promise<string | undefined> {
  let sample = ''
  let found = survey(sample)
  for (const chars of SURVEY_CHARS) {
    sample = (await text.peek(chars)).join('')
    if (!/^\s*\{/.test(sample)) return undefined
    found = survey(sample)
    if (found.rest) return undefined
  }
  const { members } = found
  const lists = found.lists.length > 0 ? found.lists : found.otherLists
  if (lists.includes('features') && /"type"\s*:\s*"FeatureCollection"/.test(sample)) return 'features'
  if (lists.length === 0) {
    if (wanted.length === 0 && members.length > 1 && /^\s*\{\s*"[^"]*"\s*:\s*[{[]/.test(sample))
      notify('The file is one object, so it makes one record. For several, it needs a list of objects, or one a line.')
    return undefined
  }
  const usual = lists.filter((path) => USUAL_LIST.test(path.slice(path.lastIndexOf('.') + 1)))
  const [list, rival] = usual.length > 0 ? usual : lists
  if (wanted.length > 0 && hasColumns(members, wanted)) {
    notify(
      `The file is one object with the row key, so it makes one record. To load its list, use --records-in ${quoted(list!)}.`,
    )
    return undefined
  }
  if (rival === undefined) return list
  throw new InputError(
    undefined,
    `The file is one object with several lists, such as ${quoted(list!)} and ${quoted(rival)}. ` +
      'Name that of the records with --records-in, or load the object as one record with --format jsonl',
  )
}

/** The text of the list. Of what comes before it only the line breaks are given, so that lines keep their numbers. */
export async function* listAt(text: AsyncIterable<string>, path: string, notify: Notify): AsyncGenerator<string, void> {
  const walker = new Walker()
  let place: 'before' | 'within' | 'after' = 'before'
  let wrapper = ''
  const pass = (part: string): string => {
    if (place === 'within') return part
    wrapper += part
    if (wrapper.length > RECORD_CHARS_MAX) throw new InputError(undefined, 'The object around the records is too long')
    return place === 'before' ? part.replace(/[^\r\n]+/g, ' ') : ''
  }
  for await (const chunk of text) {
    let from = 0
    for (const { type, at, path: here } of walker.walk(chunk)) {
      if (here !== path || (type !== 'list' && type !== 'listEnd')) continue
      if (place === 'after') throw new InputError(undefined, `The file has more than one list ${quoted(path)}`)
      const to = type === 'list' ? at : at + 1
      yield pass(chunk.slice(from, to))
      from = to
      place = type === 'list' ? 'within' : 'after'
      if (place === 'after') wrapper += '[]'
    }
    yield pass(chunk.slice(from))
  }
  if (place === 'before') throw new InputError(undefined, `The file has no list ${quoted(path)}`)
  // The reader of the list reports one that never ends.
  if (place === 'within') return
  const others = membersOf(wrapper).filter((name) => name !== path && !path.startsWith(`${name}.`))
  const leftOut = others.length > 0 ? `, and left out ${quoted(others.join(', '))}` : ''
  notify(`Read the records in ${quoted(path)}${leftOut}. To load the whole object as one record, use --format jsonl.`)
}

function membersOf(wrapper: string): string[] {
  try {
    return Object.keys(JSON.parse(wrapper))
  } catch {
    throw new InputError(
      undefined,
      'The object around the records is not valid JSON, is cut short, or is not the only one',
    )
  }
}
