import { didYouMean } from '../../base/suggest.js'
import { definitionList } from '../../base/terminal-text.js'
import { CLIENT_TOOLS } from '../admin/client-tools.js'
import { CLUSTER_TOOLS } from '../admin/cluster-tools.js'
import { STORE_TOOLS } from '../admin/store-tools.js'
import { print, type Tool } from '../admin/tool.js'
import { UsageError } from '../arguments.js'

const TOOLS: readonly Tool[] = [...CLIENT_TOOLS, ...STORE_TOOLS, ...CLUSTER_TOOLS]

export async function run([name, ...argv]: readonly string[]): Promise<number> {
  if (name === undefined) throw new UsageError('A subcommand is missing.')
  if (['--help', '-h', '-?'].includes(name)) {
    const list = definitionList(TOOLS.map(({ usage, summary }) => [usage, summary] as const))
    const hint = 'Run "moraine admin SUBCOMMAND --help" for its flags.'
    return print('Usage: moraine admin SUBCOMMAND [flags]', '', 'Subcommands:', ...list, '', hint)
  }
  if (name.startsWith('-')) throw new UsageError('The subcommand comes first, before any flag.')
  const byName = new Map(TOOLS.map((each) => [each.usage.split(' ')[0]!, each]))
  const found = byName.get(name)
  if (!found) throw new UsageError(`Unknown subcommand "${name}".${didYouMean(name, byName.keys())}`)
  return found.run(argv)
}
