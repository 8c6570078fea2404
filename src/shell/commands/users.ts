import { EMPTY, showText } from '../../data/bytes.js'
import { badCredentials } from '../../security/errors.js'
import type { Command, Context } from '../command.js'
import { type Flag, flag } from '../flags.js'
import { askNewPassword, askPassword, knowsPassword, switchUser } from '../login.js'
import { commaList } from './shared-flags.js'

export const USER: Flag = flag('-u --user <user>', 'the user (default: you)')
const AUTHORIZATIONS = flag('-s --scan-authorizations <auth,...>', 'the authorizations')
const CLEAR = flag('-c --clear-authorizations', 'remove them all')

export function userOf({ args, db }: Context): string {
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
  run: (context) =>
    context.db.users.addAuthorizations(userOf(context), givenAuthorizations(context), { signal: context.signal }),
}

const listUsers: Command = {
  name: 'users',
  summary: 'list the users',
  async run({ db, out, signal }) {
    const users = await db.users.list({ signal })
    await out.results(
      users,
      users.map((user) => ({ user })),
    )
  },
}

const createUser: Command = {
  name: 'createuser',
  summary: 'create a user, who starts with no permission',
  parameters: ['<name>'],
  async run({ session, db, args, signal }) {
    const user = String(args.words[0])
    await db.users.create(user, await askNewPassword(session, user), { signal })
  },
}

const dropUser: Command = {
  name: 'dropuser',
  aliases: ['deleteuser'],
  summary: 'delete a user',
  parameters: ['<user>'],
  run: ({ db, args, signal }) => db.users.drop(String(args.words[0]), { signal }),
}

const changePassword: Command = {
  name: 'passwd',
  summary: "change a user's password",
  flags: [USER],
  async run(context) {
    const { session, db, signal } = context
    if (!(await knowsPassword(session, db.user, signal))) throw badCredentials(db.user)
    await db.users.changePassword(userOf(context), await askNewPassword(session, userOf(context)), { signal })
  },
}

const authenticate: Command = {
  name: 'authenticate',
  summary: "test a user's password",
  parameters: ['<user>'],
  async run({ session, args, out, signal }) {
    const user = String(args.words[0])
    const valid = await knowsPassword(session, user, signal)
    await out.results([valid ? 'Valid' : 'Not valid'], [{ user, valid }])
  },
}

const becomeUser: Command = {
  name: 'user',
  summary: 'go on as another user',
  parameters: ['<user>'],
  async run({ session, args, signal }) {
    const user = String(args.words[0])
    await switchUser(session, user, await askPassword(session.console, `Enter password for user ${user}: `), signal)
  },
}

export const USER_COMMANDS: readonly Command[] = [
  whoAmI,
  listUsers,
  becomeUser,
  createUser,
  dropUser,
  changePassword,
  authenticate,
  getAuthorizations,
  setAuthorizations,
  addAuthorizations,
]
