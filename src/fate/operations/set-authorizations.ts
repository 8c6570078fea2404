import { invalidArgument } from '../../base/errors.js'
import * as contracts from '../../protocol/operations.js'
import type { Operation } from '../operation.js'
import { publishCatalog } from '../publish-catalog.js'

export const setAuthorizations: Operation<contracts.ArgumentsOf<typeof contracts.setAuthorizations>> = {
  contract: contracts.setAuthorizations,
  prepare({ user, authorizations }, catalog) {
    catalog.user(user)
    if (authorizations.some((authorization) => authorization.length === 0))
      throw invalidArgument('An authorization cannot be empty')
    return { locks: [{ name: `user ${user}`, exclusive: true }] }
  },
  steps: [
    {
      name: 'set the authorizations',
      commits: true,
      async run({ args, catalog, guard }) {
        const authorizations = args.authorizations
          .toSorted(Buffer.compare)
          .filter((each, at, all) => !all[at - 1]?.equals(each))
        await catalog.edit(guard, (current) => ({ users: [{ ...current.user(args.user), authorizations }] }))
      },
    },
    { name: 'tell the servers', pointOfNoReturn: true, run: publishCatalog },
  ],
}
