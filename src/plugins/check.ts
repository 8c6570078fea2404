// The checks of settings that only a server can make, since only it has the plug-ins.
import { hasCode, invalidArgument, isTransient, MoraineError, messageOf } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { ITERATOR_SCOPES } from '../config/iterator-properties.js'
import { BUILT_IN_BALANCERS, CONTEXT_PREFIX, DEFAULT_STRATEGY } from '../config/properties.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import { checkIterator, isPluginName } from '../iterators/registry.js'
import { loadConstraint } from './constraints.js'
import type { PluginLibrary } from './library.js'

/** One thing that a configuration names, and how to find out whether it can run. */
type Checks = Map<string, { run(): Promise<unknown>; readonly mayBeUnfinished?: boolean }>

export async function checkIteratorOn(
  plugins: PluginLibrary,
  setting: IteratorSetting,
  table: Configuration,
): Promise<void> {
  const { className } = setting
  const loaded = isPluginName(className) ? await plugins.iterators(table)(className) : undefined
  checkIterator(setting, loaded)
  await loaded?.check?.(setting.options).catch((error: unknown) => {
    if (isTransient(error)) throw error
    throw new MoraineError('INVALID_ARGUMENT', `Iterator ${JSON.stringify(setting.name)}: ${messageOf(error)}`, {
      cause: error,
    })
  })
}

/**
 * Refuses a change that adds something that cannot run, or breaks something that could. What was broken before stands
 * in the way of nothing, so it can be mended step by step. An iterator that is declared bare may get its options later.
 */
export async function checkChange(plugins: PluginLibrary, before: Configuration, after: Configuration): Promise<void> {
  const earlier = checksOf(plugins, before)
  for (const [subject, check] of checksOf(plugins, after)) {
    try {
      await check.run()
    } catch (error) {
      const wasBroken = await earlier
        .get(subject)
        ?.run()
        .then(
          () => false,
          () => true,
        )
      // No option that is set later would mend a plug-in that had to be stopped.
      const mayBeMended = check.mayBeUnfinished && !hasCode((error as Error).cause, 'ITERATOR_FAILED')
      if (wasBroken || (wasBroken === undefined && mayBeMended)) continue
      throw error
    }
  }
}

function checksOf(plugins: PluginLibrary, table: Configuration): Checks {
  const checks: Checks = new Map()
  const add = (subject: string, run: () => Promise<unknown>): unknown => checks.set(subject, { run })
  const context = table.get('table.classpath.context')
  if (context !== '') {
    add(`context ${context}`, async () => {
      if (table.properties[CONTEXT_PREFIX + context] !== undefined) return
      throw invalidArgument(`There is no context ${context}: set ${CONTEXT_PREFIX}${context} first`)
    })
  }
  for (const scope of ITERATOR_SCOPES) {
    for (const setting of table.iterators(scope)) {
      const { name, className } = setting
      if (isPluginName(className)) add(`class ${scope} ${name} ${className}`, () => plugins.iterators(table)(className))
      checks.set(`iterator ${scope} ${name} ${className}`, {
        run: () => checkIteratorOn(plugins, setting, table),
        mayBeUnfinished: Object.keys(setting.options).length === 0,
      })
    }
  }
  for (const { number, className } of table.constraints())
    add(`constraint ${number} ${className}`, () => loadConstraint(plugins, className, table))
  for (const className of [table.get('master.tablet.balancer'), table.get('table.balancer')]) {
    if (!BUILT_IN_BALANCERS.includes(className))
      add(`balancer ${className}`, () => plugins.load(['balancer'], className, table))
  }
  const strategy = table.get('table.majc.compaction.strategy')
  if (strategy !== DEFAULT_STRATEGY)
    add(`strategy ${strategy}`, () => plugins.load(['compaction strategy'], strategy, table))
  return checks
}
