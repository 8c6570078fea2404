import { invalidArgument } from '../../base/errors.js'
import { splitTableName } from '../../metadata/catalog.js'
import * as contracts from '../../protocol/operations.js'
import { type Operation, onTable, tableIdOf, userTable } from '../operation.js'
import { TELL_SERVERS } from '../publish-catalog.js'

export const renameTable: Operation<contracts.ArgumentsOf<typeof contracts.renameTable>> = {
  contract: contracts.renameTable,
  prepare({ table: name, newName }, catalog) {
    const table = userTable(catalog, name, 'be renamed')
    if (splitTableName(newName).namespace !== splitTableName(name).namespace)
      throw invalidArgument(`${name} cannot be renamed to ${newName}: a table stays in its namespace`)
    catalog.requireFreeName(newName)
    return onTable(table, false, 'naming')
  },
  steps: [
    {
      name: 'change the name',
      commits: true,
      async run(context) {
        const { name } = splitTableName(context.args.newName)
        await context.catalog.edit(context.guard, (catalog) => {
          const table = catalog.table(tableIdOf(context))
          if (table.name === name) return undefined
          catalog.requireFreeName(catalog.qualifiedName({ ...table, name }))
          return { tables: [{ ...table, name }] }
        })
      },
    },
    TELL_SERVERS,
  ],
}
