import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import type { Catalog, TableEntry } from '../../../src/metadata/catalog.js'
import { type CatalogEdit, CatalogStore, catalogCommit } from '../../../src/metadata/catalog-store.js'
import { MemoryCoordinator } from '../../../src/platform/memory/coordinator.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'

const IDS = [...'0123456789ab']

function table(id: string, name = 't'): TableEntry {
  return { id, name, namespaceId: '', state: 'online', timeType: 'millis', properties: {} }
}

async function instance() {
  const coordinator = new MemoryCoordinator(new VirtualClock())
  const system = { instanceName: 'i', instanceId: 'i', nextId: 1, properties: {} }
  await coordinator.commit(catalogCommit(0, { system, tables: IDS.map((id) => table(id)) }))
  const [editor, reader] = [new CatalogStore(coordinator, {}), new CatalogStore(coordinator, {})]
  await reader.read()
  return { coordinator, reader, edit: (edit: CatalogEdit) => editor.edit([], () => edit) }
}

const contents = ({ revision, system, tables }: Catalog) => ({ revision, system, tables: [...tables] })

test('a copy that is a few edits behind reads only what they changed', async () => {
  const { coordinator, reader, edit } = await instance()
  await edit({ tables: [table('c')] })
  await edit({ tables: [table('c', 'renamed')] })
  const [get, list] = [vi.spyOn(coordinator, 'get'), vi.spyOn(coordinator, 'list')]
  expect((await reader.read()).tables.get('c')?.name).toBe('renamed')
  expect(get.mock.calls.flat()).toEqual(['catalog/system', 'catalog/tables/c'])
  expect(list).not.toHaveBeenCalled()
})

test('a copy always equals a full reading at its revision, also when an edit lands during its read', () => {
  const anyEdit = fc
    .tuple(fc.shuffledSubarray(IDS.slice(0, 4)), fc.nat(2), fc.string({ maxLength: 2 }))
    .map(([ids, removed, name]) => ({
      removeTables: ids.slice(0, removed),
      tables: ids.slice(removed).map((id) => table(id, name)),
    }))
  const anyTurn = fc.record({ before: fc.array(anyEdit, { maxLength: 5 }), during: fc.option(anyEdit, { freq: 2 }) })
  return fc.assert(
    fc.asyncProperty(fc.array(anyTurn, { maxLength: 4 }), async (turns) => {
      const { coordinator, reader, edit } = await instance()
      const truths = [contents(reader.current)]
      const editAndNote = async (change: CatalogEdit): Promise<void> => {
        await edit(change)
        truths.push(contents(await new CatalogStore(coordinator, {}).read()))
      }
      const get = coordinator.get.bind(coordinator)
      for (const { before, during } of turns) {
        for (const change of before) await editAndNote(change)
        const allowed = truths.length - 1
        coordinator.get = async (key) => {
          coordinator.get = get
          const head = await get(key)
          if (during) await editAndNote(during)
          return head
        }
        const copy = contents(await reader.read())
        expect(truths.slice(allowed)).toContainEqual(copy)
      }
    }),
  )
})
