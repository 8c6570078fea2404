// What the transcripts of Accumulo's manual do, as scenarios.
import { readdirSync, readFileSync } from 'node:fs'
import { mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished, test } from 'vitest'
import { type Database, RFileWriter } from '../../../src/index.js'
import { playScenario } from './scenario.js'

export const ROOT_PASSWORD = 'secret'
const folder = fileURLToPath(new URL('manual/', import.meta.url))

/** The site settings that the scenarios need. */
export const MANUAL_SETTINGS = {
  'general.dynamic.classpaths': fileURLToPath(new URL('manual-plugins', import.meta.url)),
  'table.compaction.major.ratio': '1.4',
}

/** What differs from run to run, or between a folder and a cluster. */
const MASKS: Array<[RegExp, string]> = [
  // The shell says so when the spans take over 200 ms to reach their table.
  [/^Waiting for trace information\n/gm, ''],
  [/(?<=^Trace started at )\d{4}\/\d\d\/\d\d [\d:]{8}\.\d{3}$/gm, '{time}'],
  [/^ *\d+\+[\d ]{5}/gm, '{ms}+{ms}'],
  [/(?<= shell@)\S+/g, '{host}'],
  // Either of them may answer for the directory.
  [/(master@master|tserver@tserver(-1)?)(?= getProperties$)/gm, '{server}'],
  // A call to it that takes over 200 ms is sent again, so their number varies. One at least must be there, with its answer.
  [
    /^(.* getProperties.*\n)*.* shell@\{host\} getProperties\n.* \{server\} getProperties\n(.* getProperties.*\n)*/gm,
    '{calls of getProperties}\n',
  ],
  [/(?<=[@\t:])tserver(-1)?(_[0-9a-f]+)?(?=[\s/])/g, '{tserver}'],
  [/(?<= table=)\w+|^\w+(?=< )/gm, '{id}'],
  [/(?<=^test +=>) +\w+$/gm, ' {id}'],
  [/(?<= file:)\S*\w{20}\/tables\/\w+\/F\w{20}\.rf/g, '{file}'],
  [/(?<= loc:\S+ \[\]\t)\w{20},\d+$/gm, '{assignment},{commits}'],
  [/(?<= log:\S+\/)\w{20} \[\]\t0,\d+$/gm, '{assignment} []\t0,{position}'],
  [/(?<= srv:rev \[\]\t)\w{20}$/gm, '{revision}'],
  [/(?<= srv:time \[\]\tM)\d{13}$/gm, '{time}'],
]

/** In a command, {id} is the id of the table `test`, and {log} is the qualifier of its `log` entry in the metadata. */
async function fillIn(db: Database, command: string) {
  if (!/\{(id|log)\}/.test(command)) return command
  const { id } = (await db.tables.list()).find(({ name }) => name === 'test')!
  const cells = await db.scan('accumulo.metadata').toArray()
  const log = cells.find(({ row, family }) => `${row} ${family}` === `${id}< log`)!
  return command.replaceAll('{id}', id).replaceAll('{log}', String(log.qualifier))
}

/** The servers can import from `volume.path`, which they know as `volume.name`. */
export function manualSuite(world: () => { db: Database; volume: { path: string; name: string } }) {
  test.each(readdirSync(folder))('%s', async (name) => {
    const { db, volume } = world()
    onTestFinished(async () => {
      for (const { name } of await db.tables.list()) if (!name.includes('.')) await db.tables.delete(name)
      for (const user of await db.users.list()) if (user !== 'root') await db.users.drop(user)
    })
    const text = readFileSync(folder + name, 'utf8')
    for (const row of text.includes('{volume}') ? ['first', 'second'] : []) {
      await mkdir(join(volume.path, 'failures'), { recursive: true })
      const file = await RFileWriter.create(join(volume.path, row, 'cells.rf'))
      await file.append({ row, family: 'f', qualifier: 'q', timestamp: 7 }, 'v')
      await file.close()
    }
    const fill = (command: string) => fillIn(db, command.replaceAll('{volume}', volume.name))
    const played = await playScenario(db, text, { hostsStore: false, fill })
    await expect(MASKS.reduce((masked, [pattern, mask]) => masked.replace(pattern, mask), played)).toMatchFileSnapshot(
      folder + name,
    )
  })
}
