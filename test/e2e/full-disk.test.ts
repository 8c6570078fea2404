import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { appendFile, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, onTestFinished, type TestContext, test } from 'vitest'
import { eventually, failsWith, numberedRows, put, read, SUM, write } from '../api/support.js'
import { openForTest, startProgram } from '../support/embedded.js'
import { temporaryFolder } from '../support/folders.js'
import { fullDiskSuite } from '../support/full-disk.js'

const DISK_BYTES = 8 * 1024 * 1024

async function smallDisk({ skip }: TestContext) {
  const folder = await temporaryFolder()
  const { status } = spawnSync('mount', ['-t', 'tmpfs', '-o', `size=${DISK_BYTES}`, 'tmpfs', folder])
  skip(status !== 0, 'This user cannot mount a tmpfs')
  onTestFinished(() => void spawnSync('umount', ['-l', folder]))
  const ballast = join(folder, 'ballast')
  const fill = () => expect(appendFile(ballast, Buffer.alloc(DISK_BYTES))).rejects.toMatchObject({ code: 'ENOSPC' })
  return { dir: join(folder, 'store'), fill, free: () => rm(ballast) }
}

test('a full disk fails each kind of call, loses nothing, and work goes on once there is room', async (context) => {
  const { dir, fill, free } = await smallDisk(context)
  const db = await openForTest({ dir })
  await db.tables.create('t', { iterators: [SUM] })
  await write(db, 't', [put('a', '1')])
  await db.tables.flush('t')
  await write(db, 't', [put('a', '1')])
  await fill()
  await expect(write(db, 't', numberedRows(2000))).rejects.toMatchObject({ code: 'STORAGE_FULL', written: 0 })
  await failsWith(db.tables.flush('t'), 'STORAGE_FULL')
  await failsWith(db.tables.compact('t'), 'STORAGE_FULL')
  await failsWith(db.tables.create('u', { splits: [randomBytes(4000), randomBytes(4000)] }), 'STORAGE_FULL')
  expect(await read(db, 't')).toEqual(['a=2'])
  await free()
  await write(db, 't', [put('a', '1')])
  await eventually(() => db.tables.compact('t').then(() => 'done')).toBe('done')
  await db.tables.create('v')
  await db.close()
  expect(await read(await openForTest({ dir }), 't')).toEqual(['a=3'])
})

fullDiskSuite(smallDisk)

test('at a limit on file size, exactly the acknowledged writes are kept', async () => {
  const dir = await temporaryFolder()
  const program = `
    import { randomBytes } from 'node:crypto'
    const db = await open({ dir })
    await db.tables.create('t')
    const writer = db.writer('t')
    try {
      for (let row = 1000; ; row++) {
        await writer.add(new Mutation(String(row)).put('f', 'q', randomBytes(20_000)))
        await writer.flush()
        console.log(row)
      }
    } catch (error) { console.log(error.code) }
    await db.close()`
  const { status, lines } = await startProgram(dir, program, 'ulimit -f 1000').ended
  expect([status, lines.pop(), lines[0]]).toEqual([0, 'STORAGE_FULL', '1000'])
  const db = await openForTest({ dir })
  expect((await db.scan('t').toArray()).map(({ row }) => String(row))).toEqual(lines)
})
