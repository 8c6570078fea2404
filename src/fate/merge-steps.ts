// What a merge and a range delete have in common.
import { invalidArgument } from '../base/errors.js'
import { describeSpan, intersectSpans, type RowSpan, sameBound } from '../data/row-span.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import { joinRecords } from './join-tablets.js'
import { type Step, type StepContext, tableIdOf } from './operation.js'
import { releaseTablets, reservedTablets } from './reservations.js'

interface OnSpan {
  readonly span: RowSpan
}

export function requireRows(span: RowSpan): void {
  if (!intersectSpans(span, {}))
    throw invalidArgument(`The start row must be less than the end row, in ${describeSpan(span)}`)
}

export async function keepsChanges(context: StepContext<unknown>): Promise<boolean> {
  return (await context.catalog.read()).tableConfiguration(tableIdOf(context)).get('table.changes.retention') > 0
}

/**
 * Joins those of the reserved tablets that `takesPart` accepts, and releases them all. The last row takes in the
 * others' rows and files in one write before they go, so no file is ever unreferenced.
 */
export function mergeSteps(takesPart: (tablet: TabletRecord, span: RowSpan) => boolean): Array<Step<OnSpan>> {
  const partsOf = async (context: StepContext<OnSpan>): Promise<TabletRecord[]> =>
    (await reservedTablets(context, context.args.span)).filter((tablet) => takesPart(tablet, context.args.span))
  return [
    {
      name: 'widen the last tablet',
      pointOfNoReturn: true,
      async run(context) {
        const parts = await partsOf(context)
        const last = parts.at(-1)
        if (!last || sameBound(last.extent.after, parts[0]!.extent.after)) return
        const next = joinRecords(parts, await keepsChanges(context))
        await context.metadata.writeAll([{ previous: last, next }], context.guard)
      },
    },
    {
      name: 'remove the other tablets',
      async run(context) {
        const others = (await partsOf(context)).slice(0, -1)
        await context.metadata.writeAll(
          others.map((previous) => ({ previous, next: undefined })),
          context.guard,
        )
      },
    },
    { name: 'host the tablets', run: (context) => releaseTablets(context, context.args.span) },
  ]
}
