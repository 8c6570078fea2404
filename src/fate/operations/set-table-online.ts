import * as contracts from '../../protocol/operations.js'
import { type Operation, onTable, userTable } from '../operation.js'
import { CHECK_TABLE, setTableState } from '../table-steps.js'

/** It is the client that waits for the tablets, so one that cannot be loaded keeps no lock held. */
export const setTableOnline: Operation<contracts.ArgumentsOf<typeof contracts.setTableOnline>> = {
  contract: contracts.setTableOnline,
  prepare: ({ table, online }, catalog) =>
    onTable(online ? catalog.tableNamed(table) : userTable(catalog, table, 'be taken offline'), true),
  steps: [
    CHECK_TABLE,
    {
      name: 'change the state',
      pointOfNoReturn: true,
      run: (context) => setTableState(context, context.args.online ? 'online' : 'offline'),
    },
  ],
}
