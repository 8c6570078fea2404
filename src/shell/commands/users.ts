import { EMPTY } from '../../data/bytes.js'
import { showText } from '../cell-format.js'
import type { Command, Context } from '../command.js'
import { flag } from '../flags.js'
import { commaList } from './shared-flags.js'

const USER = flag('-u --user <user>', 'the user (default: you)')
const AUTHORIZATIONS = flag('-s --scan-authorizations <auth,...>', 'the authorizations')
const CLEAR = flag('-c --clear-authorizations', 'remove them all')

function userOf({ args, db }: Context): string {
  return args.text(USER) ?? db.user
}

function givenAuthorizations({ args }: Context): Buffer[] {
  return commaList(args.bytes(AUTHORIZATIONS) ?? EMPTY, { trim: true })
}

const whoAmI: Command = {
  name: 'whoami',
  summary: 'show the current user',
  run: ({ db, out }) => out.results([db.user], [{ user: db.user }]),
}

const getAuthorizations: Command = {
  name: 'getauths',
  summary: "show a user's authorizations",
  flags: [USER],
  async run(context) {
    const { db, out, signal } = context
    const user = userOf(context)
    const authorizations = (await db.users.authorizations(user, { signal }))
      .map(showText)
      .sort((a, b) => Buffer.compare(Buffer.from(a.toLowerCase()), Buffer.from(b.toLowerCase())))
    await out.results([authorizations.join(',')], [{ user, authorizations }])
  },
}

const setAuthorizations: Command = {
  name: 'setauths',
  summary: "replace a user's authorizations",
  flags: [USER, AUTHORIZATIONS, CLEAR],
  exclusive: [[AUTHORIZATIONS, CLEAR]],
  required: [[AUTHORIZATIONS, CLEAR]],
  run: (context) =>
    context.db.users.setAuthorizations(userOf(context), givenAuthorizations(context), { signal: context.signal }),
}

const addAuthorizations: Command = {
  name: 'addauths',
  summary: "add to a user's authorizations",
  flags: [USER, AUTHORIZATIONS],
  required: [[AUTHORIZATIONS]],
  async run(context) {
    const { db, signal } = context
    const held = await db.users.authorizations(userOf(context), { signal })
    await db.users.setAuthorizations(userOf(context), [...held, ...givenAuthorizations(context)], { signal })
  },
}

export const USER_COMMANDS: readonly Command[] = [whoAmI, getAuthorizations, setAuthorizations, addAuthorizations]
