// Bugs to plant, one at a time, in a copy of src/. `npm run sim:mutants` requires the simulation to catch each.

export interface Mutant {
  readonly name: string
  readonly file: string
  /** Each text must occur exactly once. White space does not count, so formatting cannot make it stale. */
  readonly edits: ReadonlyArray<readonly [find: string, replacement: string]>
  /** For a bug that seeds are too small or too short to show: the file in scenarios/ that catches it instead. */
  readonly scenario?: string
}

export const MUTANTS: readonly Mutant[] = [
  {
    name: 'no fence: the log writer appends wherever the log ends',
    file: 'src/storage/log/log-writer.ts',
    edits: [
      ['(await journal.append(this.name, record, position)) === position', 'await journal.append(this.name, record)'],
    ],
  },
  {
    name: 'a write is acknowledged before its append',
    file: 'src/tablet/write-path.ts',
    edits: [['await log.append(', 'void ((...args) => log.append(...args).catch(() => {}))(']],
  },
  {
    name: 'no de-duplication of resent writes',
    file: 'src/tablet/write-path.ts',
    edits: [['!latest || latest.sequence < round.sequence', 'true']],
  },
  {
    name: 'a full journal is never relieved',
    file: 'src/storage/log/overflowing-journal.ts',
    edits: [['return this.#turns.run(() => this.#withRoom(log, append))', 'throw error']],
    scenario: 'services',
  },
  {
    name: 'writers are not held before the journal is full',
    file: 'src/actors/tablet-server/journal-room.ts',
    edits: [['if (heldBytes + bytes <= this.#allowanceBytes) return undefined', 'return undefined']],
    scenario: 'services',
  },
  {
    name: 'a flush writes under an empty mount point',
    file: 'src/runtime/volume-marks.ts',
    edits: [['await adopt(volume, directory)', 'void 0']],
    scenario: 'services',
  },
  {
    name: 'a log is moved under an empty mount point',
    file: 'src/storage/log/overflow-files.ts',
    edits: [
      ['await requireMounted(volume, place)\n  const name', 'const name'],
      ['if (place.witness === undefined) return', 'return'],
    ],
    scenario: 'services',
  },
  {
    name: "the collector deletes another instance's logs",
    file: 'src/actors/gc/log-sweep.ts',
    edits: [['owner !== instanceId', 'false']],
    scenario: 'services',
  },
  {
    name: 'the log is trimmed too early',
    file: 'src/actors/tablet-server/housekeeping.ts',
    edits: [['log.trim(oldest)', 'log.trim(undefined)']],
  },
  {
    name: "a tablet's former owner still updates its row",
    file: 'src/tablet/ownership.ts',
    edits: [['stored?.location?.assignment === this.assignment', 'stored?.location']],
    scenario: 'flush',
  },
  {
    name: 'a write goes through although its condition fails',
    file: 'src/tablet/conditions.ts',
    edits: [['if (status) {', 'if (false) {']],
  },
  {
    name: 'recovery replays what is already in files',
    file: 'src/tablet/flusher.ts',
    edits: [['position: frozen.logPosition', 'position: Math.max(0, frozen.logPosition - 1)']],
  },
  {
    name: 'a split forgets which writes were applied',
    file: 'src/fate/split-points.ts',
    edits: [['narrowWriters(parent.writers, piece)', '{ horizon: 0, rounds: [] }']],
  },
  {
    name: "a round carries its writer's wall clock",
    file: 'src/routing/round.ts',
    edits: [['epoch: this.#epoch }', 'startedAt: Math.floor(this.#locator.ports.clock.now()) }']],
  },
  {
    name: 'a tablet forgets a round without raising its horizon',
    file: 'src/tablet/writer-memory.ts',
    edits: [['this.#epochHorizon = Math.max(this.#epochHorizon, round.epoch ?? 0)', '']],
    scenario: 'time',
  },
  {
    name: 'a round that was refused for its epoch ends as unknown',
    file: 'src/routing/round.ts',
    edits: [['certain.length < mutations.length ?', 'true ?']],
    scenario: 'time',
  },
  {
    name: 'a put gets the timestamp of the marker before it',
    file: 'src/tablet/tablet-time.ts',
    edits: [['|| batch.timestamp(cell) === BigInt(this.#last)', '']],
    scenario: 'time',
  },
  {
    name: 'a conditional write lands after a read has settled it',
    file: 'src/client/conditional-writer.ts',
    edits: [['await round?.lapse()', 'void round']],
  },
  {
    name: 'a write lands in a row that an increment is reading',
    file: 'src/tablet/write-gate.ts',
    edits: [['if (!a.reads && !b.reads) return false', 'return false']],
  },
  {
    name: 'the collector takes the files of writers',
    file: 'src/actors/gc/census.ts',
    edits: [['...(tablet.writers.files ?? []),', '']],
  },
  {
    name: 'a split does not wait for its tablet to be unloaded',
    file: 'src/fate/reservations.ts',
    edits: [['!isAtRest(tablet)', 'tablet.operation !== transaction.id']],
  },
  {
    name: 'the collector takes logs that tablets still need',
    file: 'src/actors/gc/log-sweep.ts',
    edits: [['dead.has(log) && !census.logs.has(log)', 'dead.has(log)']],
  },
  {
    name: 'the collector takes files that servers are about to commit',
    file: 'src/actors/gc/census.ts',
    edits: [['filesInUse, {}, signal))', 'filesInUse, {}, signal)) if (false)']],
  },
  {
    name: 'a partial compaction drops delete markers',
    file: 'src/tablet/file-writer.ts',
    edits: [["fullCompaction: rewrite.kind === 'A'", 'fullCompaction: true']],
  },
  {
    name: 'a scan hands on part of a row',
    file: 'src/routing/scan-cursor.ts',
    edits: [
      ['compareFields(batch, cell, last, last.count - 1, Slot.Row) === 0', 'cell === last.count - 1 && batch === last'],
    ],
  },
  {
    name: 'servers are not told of revoked authorizations',
    file: 'src/fate/publish-catalog.ts',
    edits: [['run: publishCatalog', 'run: async () => {}']],
  },
  {
    name: 'a user over their rate is not slowed',
    file: 'src/admission/rate-gate.ts',
    edits: [['this.#requests.take(1)', '']],
  },
  {
    name: 'a user over their space cannot delete',
    file: 'src/actors/tablet-server/storage-quota.ts',
    edits: [['|| onlyDeletes(cells)', '']],
  },
  {
    name: 'a token outlives its password',
    file: 'src/security/tokens.ts',
    edits: [['user?.passwordSerial === claims?.passwordSerial', 'claims']],
  },
  {
    name: 'a master leaves its assigners running when it stops',
    file: 'src/actors/master/master.ts',
    edits: [['assigner.stop()', 'undefined']],
  },
  {
    name: 'a flush depends on its iterators',
    file: 'src/tablet/flusher.ts',
    edits: [['this.#fallback.run(table, attempt, signal)', "attempt('full')"]],
  },
  {
    name: 'a flush without its combiner still drops versions',
    file: 'src/tablet/fallback.ts',
    edits: [['lowestFirst.slice(0, end)', 'lowestFirst.toSpliced(end, 1)']],
  },
  {
    name: 'what a skipped flush filter drops comes back',
    file: 'src/tablet/flusher.ts',
    edits: [["obedience !== 'full' && leavesDebt(table)", 'false']],
  },
  {
    name: 'deleteCells fails on the cell that it should delete',
    file: 'src/tablet/tablet.ts',
    edits: [['settings.map(madeTolerant)', 'settings']],
  },
  {
    name: 'a stalled tablet takes writes',
    file: 'src/actors/tablet/hosted-tablet.ts',
    edits: [["snapshot.hasTag('stalled') ||", '']],
  },
  {
    name: 'a stalled tablet takes the memory of other tables',
    file: 'src/actors/tablet-server/memory-limit.ts',
    edits: [['this.#stalledBytes + limitBytes * SOUND_SHARE', '0']],
    scenario: 'stalled',
  },
  {
    name: 'a stalled tablet keeps the log growing',
    file: 'src/actors/tablet-server/housekeeping.ts',
    edits: [['&& tablet.mustStall', '&& false']],
    scenario: 'stalled',
  },
  {
    name: 'tablets that keep the log long are not flushed',
    file: 'src/actors/tablet-server/housekeeping.ts',
    edits: [['lag > 1 ||', '']],
  },
  {
    name: 'a full memory is not flushed',
    file: 'src/actors/tablet-server/memory-limit.ts',
    edits: [['tablet.flusher.request()', '']],
  },
  {
    name: 'scans pin memtables without bound',
    file: 'src/actors/tablet-server/scan-sessions.ts',
    edits: [['this.#memory.overPinned(this.all(), deadBefore)', '[]']],
    scenario: 'slow-scans',
  },
  {
    name: "a wide row's scan is dropped like any other",
    file: 'src/actors/tablet-server/scan-sessions.ts',
    edits: [['idleMsMax * session.pagesHeld', 'idleMsMax']],
    scenario: 'slow-scans',
  },
  {
    name: 'compactions believe a clock that has jumped',
    file: 'src/tablet/calendar.ts',
    edits: [['!this.#doubt || lagMs <= 0', 'true']],
  },
  {
    name: 'a damaged metadata row stops the collector',
    file: 'src/actors/gc/census.ts',
    edits: [['level, (row) => damaged.push(row)', 'level']],
  },
  {
    name: 'the collector takes what a damaged row names',
    file: 'src/actors/gc/census.ts',
    edits: [['|| text.includes(fileNameOf(path))', '']],
    scenario: 'stalled',
  },
  {
    name: 'the collector ignores the pins of a clone under way',
    file: 'src/actors/gc/census.ts',
    edits: [['!openIds.has(transactionId)', 'true']],
    scenario: 'collector',
  },
  {
    name: 'the collector misses a clone that begins during its census',
    file: 'src/actors/gc/census.ts',
    edits: [['(await readPins(coordinator)).filter', 'earlyPins.filter']],
    scenario: 'collector',
  },
  {
    name: 'the collector misses that another sweep removed pins',
    file: 'src/actors/gc/census.ts',
    edits: [['!== pinRemoval', '< 0']],
    scenario: 'collector',
  },
  {
    name: 'a clone takes a file that was replaced before it was pinned',
    file: 'src/fate/copy-references.ts',
    edits: [['stillNamed.has(name)', 'true']],
    scenario: 'collector',
  },
  {
    name: 'the collector never removes pins',
    file: 'src/actors/gc/sweeper.ts',
    edits: [['census.spentPins', '[]']],
    scenario: 'collector',
  },
  {
    name: 'the collector takes the files of snapshots and deleted tables',
    file: 'src/actors/gc/census.ts',
    edits: [
      ['const tablet of tablets)', 'const tablet of tablets.filter((t) => !after.tables.get(t.extent.tableId)?.kept))'],
    ],
    scenario: 'history',
  },
  {
    name: 'a snapshot leaves out what is not flushed',
    file: 'src/fate/operations/snapshots.ts',
    edits: [['await flushEach(context, await coveringTablets(context))', '']],
  },
  {
    name: "a deleted table's unflushed writes are discarded",
    file: 'src/actors/master/assignment-plan.ts',
    edits: [["state === 'deleting'", "state === 'deleting' || state === 'deleted'"]],
  },
  {
    name: 'a deleted snapshot keeps its files',
    file: 'src/fate/operations/snapshots.ts',
    edits: [["{ name: 'remove the tablets', run: removeTablets },", '']],
  },
  {
    name: 'snapshots and deleted tables expire by a clock that has jumped',
    file: 'src/tablet/calendar.ts',
    edits: [['Math.min(this.believed(), this.#ports.clock.now())', 'this.#ports.clock.now()']],
    scenario: 'history',
  },
  {
    name: 'a full volume costs the newest deleted table',
    file: 'src/actors/master/history-keeper.ts',
    edits: [['deleted.slice(0, count)', 'deleted.slice(-count)']],
    scenario: 'history',
  },
  {
    name: 'the collector trusts a scan that missed a tablet',
    file: 'src/actors/gc/census.ts',
    edits: [['&& hasGap(extents)', '&& false']],
    scenario: 'collector',
  },
  {
    name: 'a reverse scan skips the row at which it starts again',
    file: 'src/routing/scan-progress.ts',
    edits: [['for (const range of restOfRow) ranges.push(range)', '']],
    scenario: 'reverse',
  },
  {
    name: "a reverse scan's window leaves out its landmark",
    file: 'src/iterators/backwards.ts',
    edits: [['yield* forwards(takeFrom(unread, Key.opening(landmark)))', 'takeFrom(unread, Key.opening(landmark))']],
  },
  {
    name: 'a direct read shows every label',
    file: 'src/tablet/direct-reader.ts',
    edits: [['qualifierStage(columns), visible]', 'qualifierStage(columns)]']],
  },
  {
    name: 'a count misses the row that opens a tally',
    file: 'src/tablet/scan-forms.ts',
    edits: [['rowsTallied = counter.rows - 1', 'rowsTallied = counter.rows']],
  },
  {
    name: 'a merged tablet goes on from the position of its last part, and its feed has a gap',
    file: 'src/metadata/change-history.ts',
    edits: [['Math.max(most, lastPosition(part))', 'lastPosition(part)']],
  },
  {
    name: 'the feed repeats the change at its cursor',
    file: 'src/tablet/changes/read-changes.ts',
    edits: [['const isWanted = own > mark.position', 'const isWanted = own >= mark.position']],
  },
  {
    name: 'the feed shows every label',
    file: 'src/tablet/changes/read-changes.ts',
    edits: [['isWanted && shows(cells, cell)', 'isWanted']],
  },
  {
    name: 'the feed passes over a write that was made while it was off',
    file: 'src/tablet/changes/change-buffer.ts',
    edits: [['this.lostThrough = ++this.count', '']],
  },
  {
    name: 'the collector takes the files of changes',
    file: 'src/actors/gc/census.ts',
    edits: [[', ...changeFilesOf(tablet)', '']],
  },
  {
    name: "a narrowed handle reads with all its user's authorizations",
    file: 'src/client/narrowed-database.ts',
    edits: [['authorizations: this.#within(options?.authorizations)', 'authorizations: options?.authorizations']],
  },
]

/** Throws if the mutant no longer fits the source. */
export function mutate(source: string, { name, file, edits }: Mutant): string {
  return edits.reduce((text, [find, replacement]) => {
    const characters = [...find.replace(/\s+/g, '')].map((each) => each.replace(/[$()*+.?[\\\]^{|}]/, '\\$&'))
    const anchor = new RegExp(characters.join('\\s*'), 'g')
    const found = text.match(anchor)?.length ?? 0
    if (found !== 1) throw new Error(`The mutant "${name}" is stale: ${file} has "${find}" ${found} times, not once`)
    return text.replace(anchor, () => replacement)
  }, source)
}
