// Checks on whole tables: the same life on both systems, and a move from each to the other.
import { join } from 'node:path'
import { ask, type Bench, compare, requireSame } from './compare.js'
import { AUTHORIZATIONS, Draw } from './draw.js'
import type { Operation } from './operations.js'
import { scanAll, TableScript } from './table-script.js'

const LABEL_PARTS = ['a', 'b', 'c', 'a', 'b', '&', '&', '|', '|', '(', ')', '"', '"x y"', '\\', ' ', '_.:/-', '\xe9']

export function tableOperations(seed: number, table: string): Operation[] {
  const script = new TableScript(seed, table)
  return [...script.life(), ...script.drop()]
}

/** Gives the kinds of operation, for the report to show what was covered. */
export async function checkTable(bench: Bench): Promise<string[]> {
  const operations = tableOperations(bench.seed, bench.name)
  const results = await compare(bench, operations)
  return operations.map(({ op }, at) => {
    const result = results[at]
    if (op === 'scan') return (result as unknown[]).length > 0 ? 'scan with cells' : 'empty scan'
    return op === 'writeIf' ? `writeIf ${result}` : op
  })
}

/** Each system imports what the other exported. Both copies must then show what the original did. */
export async function swap(bench: Bench, table: string, newName: string): Promise<void> {
  const describe = (name: string): Operation[] => [
    scanAll(name),
    { op: 'splits', table: name },
    { op: 'groups', table: name },
  ]
  const original = await compare(bench, describe(table))
  for (const [from, to] of [
    ['accumulo', 'moraine'],
    ['moraine', 'accumulo'],
  ] as const) {
    const directory = join(bench.folder, `export-of-${from}`)
    await ask(bench, from, { op: 'export', table, directory })
    await ask(bench, to, { op: 'import', table: newName, directory })
  }
  requireSame('The moved table', { original, moved: await compare(bench, describe(newName)) })
}

/** The life that goes on after the move shows that time, iterators and constraints came along. */
export async function checkMove(bench: Bench): Promise<string[]> {
  const script = new TableScript(bench.seed, bench.name)
  await compare(bench, script.life(8))
  const { table } = script
  // Moraine refuses to export a tablet that uses only a part of a file.
  if (script.hasDeletedRows) await compare(bench, [{ op: 'compact', table, span: {}, iterators: [] }])
  const properties = { 'table.constraint.2': 'org.apache.accumulo.core.constraints.VisibilityConstraint' }
  await compare(bench, [{ op: 'configure', table, properties }])
  await ask(bench, 'moraine', { op: 'configure', table, properties: { 'table.constraint.1': 'keysize' } })

  script.moveTo(`${table}moved`)
  await swap(bench, table, script.table)
  const unreadable = { row: 'r', updates: [{ family: 'f', qualifier: 'q', visibility: 'nobody', value: 'v' }] }
  const [rejected] = await compare(bench, [{ op: 'write', table: script.table, mutations: [unreadable] }])
  requireSame('Mutations that the constraint rejects', { expected: 1, rejected })
  await compare(bench, [...script.steps(6), scanAll(script.table), ...script.drop()])
  return ['each way']
}

/** Mostly nonsense, of which both must accept the same. */
export async function checkLabels(bench: Bench): Promise<string[]> {
  const draw = new Draw(bench.seed)
  const labels = draw.several(2000, 2000, () => draw.several(0, 7, () => draw.pick(LABEL_PARTS)).join(''))
  const operation = { op: 'evaluate', labels, authorizations: draw.subset(AUTHORIZATIONS, 0.5) } as const
  const [accumulo, moraine] = [await ask(bench, 'accumulo', operation), await ask(bench, 'moraine', operation)]
  const named = (verdicts: unknown): string[][] =>
    labels.map((label, at) => [label, String((verdicts as unknown[])[at])])
  requireSame('Labels', { accumulo: named(accumulo), moraine: named(moraine) })
  return named(accumulo).map(([, verdict]) => verdict!)
}
