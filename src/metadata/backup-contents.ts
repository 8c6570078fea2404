// What a backup says about a store. It holds no path or table id of that store, so any other can take it.
import * as Schema from 'effect/Schema'
import { Bytes, Properties, Token } from '../base/codec.js'
import { MoraineError } from '../base/errors.js'
import { type Catalog, splitTableName } from './catalog.js'
import { FileReference, TimeType } from './tablet-record.js'
import { NamespacePermission, TablePermission, UserEntry } from './users.js'

export const BackupTable = Schema.Struct({
  /** With the namespace. */
  name: Schema.String.check(Schema.isPattern(/^(?!accumulo\.)(\w{1,1024}\.)?\w{1,1024}$/)),
  offline: Schema.Boolean,
  timeType: TimeType,
  properties: Properties,
  /** Those settings of the site, the system and the namespace that decide what its cells look like. */
  inherited: Properties,
  creator: Schema.optional(Schema.Int),
  copied: Schema.optional(Schema.Literal(true)),
  grants: Schema.Record(Schema.String, Schema.Array(TablePermission)),
  /** In order. The `path` of a reference is the file's bare name. */
  tablets: Schema.Array(
    Schema.Struct({ through: Schema.optional(Bytes), lastTime: Schema.Int, files: Schema.Array(FileReference) }),
  ),
})
export type BackupTable = typeof BackupTable.Type

const BackupNamespace = Schema.Struct({
  name: Schema.String.check(Schema.isPattern(/^\w{0,1024}$/)),
  properties: Properties,
  grants: Schema.Record(Schema.String, Schema.Array(NamespacePermission)),
})
export type BackupNamespace = typeof BackupNamespace.Type

/** Its user ids are those of the store that was backed up. */
export const BackupContents = Schema.Struct({
  instanceId: Token,
  instanceName: Schema.String,
  properties: Properties,
  users: Schema.Array(UserEntry),
  namespaces: Schema.Array(BackupNamespace),
  tables: Schema.Array(BackupTable),
})
export type BackupContents = typeof BackupContents.Type

/** The same for a user and all copies that restores have made, and different for a later user of that name. */
export function originOf({ instanceId }: Pick<Catalog['system'], 'instanceId'>, user: UserEntry): string {
  return user.origin ?? `${instanceId}/${user.id}`
}

export function fileNamesIn(tables: readonly BackupTable[]): Set<string> {
  return new Set(tables.flatMap(({ tablets }) => tablets.flatMap(({ files }) => files.map(({ path }) => path))))
}

/** What the schema cannot say. `sizeOf` gives undefined for a file that is not at hand. */
export function checkContents(
  what: string,
  { users, namespaces, tables }: BackupContents,
  sizeOf: (fileName: string) => number | undefined,
): void {
  const require = (condition: boolean, fault: string): void => {
    if (!condition) throw new MoraineError('CORRUPT', `${what} is not valid: ${fault}`)
  }
  const areDistinct = (items: readonly unknown[]): boolean => new Set(items).size === items.length
  for (const named of [users, namespaces, tables])
    require(areDistinct(named.map(({ name }) => name)), 'it has a name twice')
  require(areDistinct(users.map(({ id }) => id)), 'two users have one id')
  for (const { name } of users) require(/^(?!!)[^\p{C}\s]+$/u.test(name), `${JSON.stringify(name)} is no user name`)
  const namespaceNames = new Set(namespaces.map(({ name }) => name))
  for (const { name, tablets } of tables) {
    require(namespaceNames.has(splitTableName(name).namespace), `it lacks the namespace of ${name}`)
    const ends = tablets.map(({ through }) => through)
    const rises = ends.slice(0, -1).every((end, at) => end && (at === 0 || ends[at - 1]!.compare(end) < 0))
    require(ends.length > 0 && rises && !ends.at(-1), `the tablets of ${name} do not cover its rows in order`)
    for (const { files } of tablets) {
      require(areDistinct(files.map(({ order }) => order)), `two files of ${name} have one age`)
      for (const { path, sizeBytes } of files)
        require(sizeOf(path) === sizeBytes, `${name} needs a file ${JSON.stringify(path)} of ${sizeBytes} bytes`)
    }
  }
}
