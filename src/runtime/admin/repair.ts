import { hasCode, MoraineError } from '../../base/errors.js'
import { readOpenTransactions } from '../../fate/store.js'
import { CatalogStore } from '../../metadata/catalog-store.js'
import { afterRepair } from '../../metadata/change-history.js'
import { levelOf } from '../../metadata/extent.js'
import { lostFilePath, newFilePath } from '../../metadata/file-paths.js'
import { lockKey } from '../../metadata/members.js'
import { readRoot, rootEntry } from '../../metadata/root-record.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import type { Condition, Volume, VolumeEntry } from '../../platform/ports.js'
import { copyFile } from '../../storage/volume-files.js'
import { TabletState } from '../../tablet/tablet-state.js'
import { FORGETS_NOTHING } from '../../tablet/writer-memory.js'
import { type Instance, requireStopped, runningProcesses } from './instance.js'
import { StoredMetadata } from './stored-metadata.js'
import { type Finding, type Survey, survey } from './survey.js'

const LOOKS_MAX = 3

async function look(
  { ports, site }: Instance,
  verify: boolean,
): Promise<{ stored: StoredMetadata; found: Survey; root: Condition }> {
  const stored = new StoredMetadata(ports, await new CatalogStore(ports.coordinator, site).read())
  const { record, key, revision } = await readRoot(ports.coordinator)
  const transactions = new Set((await readOpenTransactions(ports.coordinator)).map(({ id }) => id))
  const found = await survey(stored, await stored.read(record), { transactions, verify })
  return { stored, found, root: { key, revision } }
}

/** Running servers replace files and trim logs under the reader, so there a finding counts only if it lasts. */
export async function check(instance: Instance, verify: boolean): Promise<{ tablets: number; findings: Finding[] }> {
  let findings: Finding[] | undefined
  for (let looks = 1; ; looks++) {
    const { found } = await look(instance, verify)
    const earlier: Set<string> | undefined = findings && new Set(findings.map(({ problem }) => problem))
    findings = found.findings.filter(({ problem }) => earlier?.has(problem) ?? true)
    const isFinal = findings.length === 0 || looks === LOOKS_MAX
    if (isFinal || (await runningProcesses(instance.ports.coordinator)).length === 0)
      return { tablets: found.tablets.length, findings }
  }
}

/** Takes effect in one commit, or not at all. */
export async function repair(instance: Instance, verify: boolean): Promise<readonly Finding[]> {
  const { coordinator } = instance.ports
  await requireStopped(coordinator)
  const { stored, found, root } = await look(instance, verify)
  if (found.findings.length === 0) return []
  const puts = [rootEntry(await mend(stored, found))]
  if ((await coordinator.commit({ conditions: [root, { key: lockKey('master'), revision: 0 }], puts })) === undefined)
    throw new MoraineError('LOCKED', 'A master started during the repair. Nothing was changed.')
  return found.findings
}

/** Writes new files only. Gives the root tablet's record that puts them in force. */
export async function mend(
  stored: StoredMetadata,
  { tablets, unreplayable, strays, rowsWereLost }: Survey,
): Promise<TabletRecord> {
  const { volume, clock } = stored.ports
  for (const stray of strays) await copyOnce(volume, stray, lostFilePath(stray.path))
  // Lost rows may have given out later logical times. A new write must not be hidden by a cell that is imported again.
  const leastTime = rowsWereLost ? Math.ceil(clock.now()) : 0
  const mended: TabletRecord[] = []
  for (const tablet of tablets) {
    const kept = unreplayable.has(tablet) ? await withoutLogs(stored, tablet) : tablet
    const hasLostChanges = (rowsWereLost || kept !== tablet) && levelOf(tablet.extent.tableId) === 'user'
    const changes = hasLostChanges ? afterRepair(tablet, clock.now()) : tablet.changes
    mended.push({
      ...kept,
      changes,
      location: undefined,
      time: { ...kept.time, last: Math.max(kept.time.last, leastTime) },
    })
  }
  return stored.write(mended)
}

async function withoutLogs(stored: StoredMetadata, tablet: TabletRecord): Promise<TabletRecord> {
  const state = new TabletState(tablet, FORGETS_NOTHING)
  for (const checkpoint of tablet.logs) await stored.logs.replay(checkpoint, (event) => state.apply(event))
  const order = Math.max(0, ...tablet.files.map((file) => file.order)) + 1
  const path = newFilePath(stored.catalog, stored.ports.random, tablet.extent.tableId, 'F')
  const file = state.events > 0 && (await stored.writeFile(path, state.sources(), order))
  return {
    ...tablet,
    files: file
      ? [...tablet.files, { ...file, span: { after: tablet.extent.after, through: tablet.extent.through } }]
      : tablet.files,
    logs: [],
    time: { ...tablet.time, last: state.time.last },
    writers: state.writers.save(),
  }
}

async function copyOnce(volume: Volume, { path, sizeBytes }: VolumeEntry, target: string): Promise<void> {
  const absent = (error: unknown): Promise<boolean> | false => !hasCode(error, 'NOT_FOUND') && Promise.reject(error)
  if (await volume.size(target).then(() => true, absent)) return
  await copyFile({ volume, path }, { volume, path: target }, sizeBytes, new AbortController().signal)
}
