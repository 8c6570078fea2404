// Which user of the store each user of a backup is.
import type { Properties } from '../../base/codec.js'
import { isSiteOnly, READER_PREFIX } from '../../config/properties.js'
import { type BackupContents, originOf } from '../../metadata/backup-contents.js'
import { type Catalog, ROOT_USER } from '../../metadata/catalog.js'
import type { Grants, UserEntry } from '../../metadata/users.js'
import { isReaderProperty } from '../../security/combiner-readers.js'

/** No user has this id, so as a combiner's reader it has no authorizations, like one who was dropped. */
const NOBODY = -2

/** The store's user who is that user of the backup. Sharing a name is not enough, except for root. */
export function counterpartOf(catalog: Catalog, contents: BackupContents, user: UserEntry): UserEntry | undefined {
  const present = catalog.users.get(user.name)
  const isSame = present && (user.name === ROOT_USER || originOf(catalog.system, present) === originOf(contents, user))
  return isSame ? present : undefined
}

/** Puts the store's user ids in place of the backup's. */
export class UserMap {
  readonly #ids = new Map<number, number | undefined>()

  constructor(catalog: Catalog, contents: BackupContents) {
    for (const user of contents.users) this.#ids.set(user.id, counterpartOf(catalog, contents, user)?.id)
  }

  id(old: number | undefined): number | undefined {
    return old === undefined ? undefined : this.#ids.get(old)
  }

  grants<Name>(grants: Grants<Name>): Grants<Name> {
    return Object.fromEntries(
      Object.entries(grants).flatMap(([old, names]) => {
        const id = this.id(Number(old))
        return id === undefined ? [] : [[id, names]]
      }),
    )
  }

  /** It also leaves out what only a site may set. */
  properties(properties: Properties): Properties {
    const mapped = (name: string): string =>
      isReaderProperty(name) ? READER_PREFIX + (this.id(Number(name.slice(READER_PREFIX.length))) ?? NOBODY) : name
    const kept = Object.entries(properties).filter(([name]) => !isSiteOnly(name))
    return Object.fromEntries(kept.map(([name, value]) => [mapped(name), value]))
  }
}
