import { type Bytes, detachBytes, emptyBytes } from '../../base/bytes.ts';
import { type Frame, valueAt } from '../../formats/frame/frame.ts';
import { type Boot, withAliases } from '../../query/query.ts';
import type { Summary } from '../summary-reader.ts';
import { bootFieldNames } from '../summary.ts';
import { maxListingBytes, overheadBytes, tooMany } from './list-fields.ts';
import type { BlockRange, BlockSource } from './source.ts';

// A boot can begin under the initrd's machine id and host name, so it belongs to the host that its latest entry names.
// A summary has only a boot's earliest entry. Where it lists other ids or names too, the end of the boot is read.

const bootsPerBatch = 4096;
const bootBytes = 8 * overheadBytes;

type Origin = Pick<Boot, 'bootId' | 'machineId' | 'hostname'>;

/** A field's value in the latest entry that has it. Within a boot only the monotonic clock never steps back. */
interface Latest {
  value: Bytes;
  monotonicUs: number;
  realtimeUs: number;
}

interface BootRecord {
  first: Origin;
  firstUs: number;
  lastUs: number;
  readonly hostnames: Set<Bytes>;
  /** These two come only from entries that were read. */
  readonly machineId: Latest;
  readonly hostname: Latest;
}

interface Summarised {
  readonly block: BlockRange;
  /** Unset unless the block has just one value, or none. */
  readonly onlyMachineId?: Bytes;
  readonly onlyHostname?: Bytes;
}

/** The blocks in which a boot may end: a backlog arrives late, and a clock may step back. */
interface Ending {
  /** The last to arrive under each machine id and host name. */
  readonly byOrigin: Map<Bytes, Summarised>;
  byTime: Summarised;
  lastUs: number;
}

/** What was read of a block stays as long as its summary is cached. */
const recordsOf = new WeakMap<Summary, { readonly firstSequence: number; readonly records: BootRecord[] }>();

export async function* listBoots(source: BlockSource): AsyncGenerator<Boot[]> {
  const table = new Map<Bytes, BootRecord>();
  const endings = new Map<Bytes, Ending>();
  const blockOfName = new Map<Bytes, BlockRange>();
  let nameCount = 0;
  const merge = (record: BootRecord): void => {
    nameCount += mergeRecord(table, record);
    if (table.size * bootBytes + (nameCount + blockOfName.size) * overheadBytes > maxListingBytes)
      throw tooMany('boots');
  };
  for (const block of source.blocks) {
    const summary = await source.summary(block);
    const boots = summary?.boots();
    if (!summary || !boots) {
      (await readRecords(source, block, summary)).forEach(merge);
      continue;
    }
    const hostnames = summary.values('_HOSTNAME')!;
    const summarised = { block, onlyMachineId: only(summary.values('_MACHINE_ID')!), onlyHostname: only(hostnames) };
    for (const name of hostnames) if (!blockOfName.has(name)) blockOfName.set(detachBytes(name), block);
    for (const boot of boots) {
      merge(newRecord(boot, boot.firstUs, boot.lastUs));
      nameCount += noteEnding(endings, boot, summarised);
    }
  }
  for (const block of blocksInDoubt(table, endings, blockOfName)) {
    // A damaged block must not fail -b. Its boots then keep what the summaries say, and the query will name it.
    (await readRecords(source, block, await source.summary(block)).catch(() => [])).forEach(merge);
  }
  const sorted = [...table.values()].map(bootOf).sort((left, right) => left.firstUs - right.firstUs);
  for (let at = 0; at < sorted.length; at += bootsPerBatch) yield sorted.slice(at, at + bootsPerBatch);
}

function only(values: readonly Bytes[]): Bytes | undefined {
  return values.length > 1 ? undefined : (values[0] ?? emptyBytes);
}

/** Returns how many origins were new to the boot. */
function noteEnding(endings: Map<Bytes, Ending>, boot: Boot, summarised: Summarised): number {
  const { bootId, machineId, hostname, lastUs } = boot;
  let ending = endings.get(bootId);
  if (!ending) endings.set(detachBytes(bootId), (ending = { byOrigin: new Map(), byTime: summarised, lastUs }));
  if (lastUs >= ending.lastUs) {
    ending.byTime = summarised;
    ending.lastUs = lastUs;
  }
  const origin = `${machineId},${hostname}` as Bytes;
  const isNew = !ending.byOrigin.has(origin);
  ending.byOrigin.set(isNew ? detachBytes(origin) : origin, summarised);
  return isNew ? 1 : 0;
}

/** Where a boot may end under another id or name than it began with, and where a name may belong to a boot. */
function blocksInDoubt(
  table: ReadonlyMap<Bytes, BootRecord>,
  endings: ReadonlyMap<Bytes, Ending>,
  blockOfName: ReadonlyMap<Bytes, BlockRange>,
): BlockRange[] {
  const blocks = new Set<BlockRange>();
  for (const [bootId, { byOrigin, byTime }] of endings) {
    const { first, machineId, hostname } = table.get(bootId)!;
    const isAsFirst = ({ onlyMachineId, onlyHostname }: Summarised): boolean =>
      onlyMachineId === first.machineId && onlyHostname === first.hostname;
    const isPartlyRead = machineId.value !== '' || hostname.value !== '';
    const ends = [...byOrigin.values(), byTime];
    if (isPartlyRead || !ends.every(isAsFirst)) for (const { block } of ends) blocks.add(block);
  }
  const booted = new Set([...table.values()].flatMap(({ hostnames }) => [...hostnames]));
  for (const [name, block] of table.size > 0 ? blockOfName : []) if (!booted.has(name)) blocks.add(block);
  return [...blocks].sort((left, right) => left.firstSequence - right.firstSequence);
}

async function readRecords(source: BlockSource, block: BlockRange, summary?: Summary): Promise<BootRecord[]> {
  const cached = summary && recordsOf.get(summary);
  if (cached?.firstSequence === block.firstSequence) return cached.records;
  const frames = await source.frames(block);
  const table = new Map<Bytes, BootRecord>();
  for (const { frame } of frames) for (const record of recordsOfFrame(frame)) mergeRecord(table, record);
  source.release?.(frames);
  const records = [...table.values()];
  // A summary that lists its boots has few, so these take about as much memory as it does.
  if (summary?.boots()) recordsOf.set(summary, { firstSequence: block.firstSequence, records });
  return records;
}

function recordsOfFrame(frame: Frame): Iterable<BootRecord> {
  const table = new Map<Bytes, BootRecord>();
  const hasBoot = frame.templates.map((template) => template.some(({ name }) => name === '_BOOT_ID'));
  const varies = frame.templates.map((template) =>
    template.some(({ name, value }) => value === undefined && bootFieldNames.includes(name)),
  );
  const origins = new Array<Origin | undefined>(frame.templates.length).fill(undefined);
  for (let index = 0; index < frame.entryCount; index++) {
    const template = frame.templateOf[index]!;
    if (!hasBoot[template]) continue;
    const origin = varies[template] ? originAt(frame, index) : (origins[template] ??= originAt(frame, index));
    const realtimeUs = frame.realtimeUs[index]!;
    let record = table.get(origin.bootId);
    if (!record) table.set(origin.bootId, (record = newRecord(origin, realtimeUs, realtimeUs)));
    if (realtimeUs < record.firstUs) {
      record.first = origin;
      record.firstUs = realtimeUs;
    }
    record.lastUs = Math.max(record.lastUs, realtimeUs);
    if (origin.hostname !== record.hostname.value) record.hostnames.add(origin.hostname);
    keepLatest(record.machineId, origin.machineId, frame.monotonicUs[index]!, realtimeUs);
    keepLatest(record.hostname, origin.hostname, frame.monotonicUs[index]!, realtimeUs);
  }
  return table.values();
}

function originAt(frame: Frame, index: number): Origin {
  return {
    bootId: valueAt(frame, index, '_BOOT_ID')!,
    machineId: valueAt(frame, index, '_MACHINE_ID') ?? emptyBytes,
    hostname: valueAt(frame, index, '_HOSTNAME') ?? emptyBytes,
  };
}

function newRecord(first: Origin, firstUs: number, lastUs: number): BootRecord {
  const unknown = (): Latest => ({ value: emptyBytes, monotonicUs: -1, realtimeUs: -1 });
  return { first, firstUs, lastUs, hostnames: new Set([first.hostname]), machineId: unknown(), hostname: unknown() };
}

function keepLatest(latest: Latest, value: Bytes, monotonicUs: number, realtimeUs: number): void {
  if (value === '' || (monotonicUs - latest.monotonicUs || realtimeUs - latest.realtimeUs) < 0) return;
  latest.value = value;
  latest.monotonicUs = monotonicUs;
  latest.realtimeUs = realtimeUs;
}

/** The table keeps no frame or summary alive. Returns how many host names were new to the boot. */
function mergeRecord(table: Map<Bytes, BootRecord>, record: BootRecord): number {
  let known = table.get(record.first.bootId);
  if (!known) {
    known = newRecord(detachOrigin(record.first), record.firstUs, record.lastUs);
    table.set(known.first.bootId, known);
  } else if (record.firstUs < known.firstUs) {
    known.first = detachOrigin(record.first);
    known.firstUs = record.firstUs;
  }
  known.lastUs = Math.max(known.lastUs, record.lastUs);
  for (const field of ['machineId', 'hostname'] as const) {
    const { value, monotonicUs, realtimeUs } = record[field];
    if (value !== '') keepLatest(known[field], detachBytes(value), monotonicUs, realtimeUs);
  }
  const countBefore = known.hostnames.size;
  for (const name of record.hostnames) if (!known.hostnames.has(name)) known.hostnames.add(detachBytes(name));
  return known.hostnames.size - countBefore;
}

function detachOrigin({ bootId, machineId, hostname }: Origin): Origin {
  return { bootId: detachBytes(bootId), machineId: detachBytes(machineId), hostname: detachBytes(hostname) };
}

function bootOf({ first, firstUs, lastUs, hostnames, ...latest }: BootRecord): Boot {
  const machineId = latest.machineId.value || first.machineId;
  const hostname = latest.hostname.value || first.hostname;
  return withAliases({ bootId: first.bootId, machineId, hostname, firstUs, lastUs }, first.machineId, hostnames);
}
