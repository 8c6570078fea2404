import { counted } from '../base/counted.js'
import { Authorizations } from '../data/authorizations.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import type { Mutation } from '../data/mutation.js'
import type { Destination } from './destination.js'
import { checkLoadOptions, explain, feed, type LoadOptions, loaderFor } from './load.js'
import { Tally } from './loader.js'
import { quoted } from './notices.js'
import type { Input } from './read-records.js'

const RECORDS_SHOWN = 10

/** Prints how a load would read the first records. It needs no store. */
export async function preview(input: Input, options: LoadOptions, print: (line: string) => void): Promise<void> {
  checkLoadOptions(options)
  const tally = new Tally(new Authorizations([]))
  const destination: Destination = {
    versionsMax: Number.POSITIVE_INFINITY,
    keepAllVersions: async () => true,
    add: async (mutation, line) => print(describe(mutation, line)),
    close: async () => undefined,
  }
  const loader = loaderFor({ open: async () => destination, tally }, options)
  const faults: unknown[] = []
  const keep = (fault: unknown): void => void faults.push(fault)
  const onFormat = (format: string): void => print(`The file is read as ${format}.`)
  await feed(loader, input, { ...options, onFormat }, tally, RECORDS_SHOWN).catch(keep)
  await loader.finish().catch(keep)
  if (faults.length > 0) throw explain(faults, input.name, 0)
  const extent = tally.records < RECORDS_SHOWN ? 'The file has' : 'These are the first'
  print(`${extent} ${counted(tally.records, 'record')}. Nothing was written.`)
}

function describe({ row, updates }: Mutation, line: number): string {
  const show = (field: BytesLike): string => quoted(toBytes(field).toString())
  const cells = updates.map(({ family, qualifier, visibility, value }) => {
    const column = qualifier.length > 0 ? `${show(family)}:${show(qualifier)}` : show(family)
    const label = visibility?.length ? ` [${show(visibility)}]` : ''
    return `  ${column}${label} ${value === undefined ? 'is deleted' : `= ${show(value)}`}`
  })
  return [`Line ${line}: row ${show(row)}`, ...cells].join('\n')
}
