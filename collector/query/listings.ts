import { type Bytes, detachBytes } from '../../proto/bytes.ts';
import { WaxlogError } from '../../proto/error.ts';
import { forEachSlot, type Frame, slotValue } from '../../proto/frame/frame.ts';
import { mebibyte } from '../../proto/limits.ts';
import type { Boot } from '../../proto/query.ts';
import { type BootTable, mergeBoot, mergeFrameBoots } from '../../proto/store/boots.ts';
import type { Summary } from '../../proto/store/summary-reader.ts';
import { formatSize } from '../../proto/units.ts';
import type { BlockSource } from './source.ts';

/** A listing must remember what it has shown. Each item counts with the overhead of keeping it. */
const maxListingBytes = 128 * mebibyte;
const overheadBytes = 64;
const bootsPerBatch = 4096;

export function listFieldNames(source: BlockSource): AsyncGenerator<string[]> {
  const inFrame = ({ fields }: Frame): string[] => fields.map(({ name }) => name);
  return distinct(
    eachBlock(source, (summary) => summary.fieldNames(), inFrame) as AsyncIterable<Bytes[]>,
    'field names',
  );
}

export function listFieldValues(source: BlockSource, name: string): AsyncGenerator<Bytes[]> {
  const inFrame = (frame: Frame): Bytes[] => {
    const values = frame.fields.flatMap((field) => (field.name === name ? (field.value ?? []) : []));
    forEachSlot(frame, (slotName, number) => slotName === name && values.push(slotValue(frame, number)));
    return values;
  };
  const inSummary = (summary: Summary): Bytes[] | undefined => summary.values(name);
  return distinct(eachBlock(source, inSummary, inFrame), `values of ${name}`);
}

export async function* listBoots(source: BlockSource): AsyncGenerator<Boot[]> {
  const inFrame = (frame: Frame): Boot[] => {
    const inOne: BootTable = new Map();
    mergeFrameBoots(inOne, frame);
    return [...inOne.values()];
  };
  const table: BootTable = new Map();
  for await (const boots of eachBlock(source, (summary) => summary.boots(), inFrame)) {
    for (const boot of boots) mergeBoot(table, table.has(boot.bootId) ? boot : detachBoot(boot));
    if (table.size * 4 * overheadBytes > maxListingBytes) throw tooMany('boots');
  }
  const sorted = [...table.values()].sort((left, right) => left.firstUs - right.firstUs);
  for (let at = 0; at < sorted.length; at += bootsPerBatch) yield sorted.slice(at, at + bootsPerBatch);
}

/** Asks each block's summary, and reads its frames only where the summary cannot tell. */
async function* eachBlock<Item>(
  source: BlockSource,
  inSummary: (summary: Summary) => Item[] | undefined,
  inFrame: (frame: Frame) => Item[],
): AsyncGenerator<Item[]> {
  for (const block of source.blocks) {
    const summary = await source.summary(block);
    yield (summary && inSummary(summary)) ?? (await source.frames(block)).flatMap(({ frame }) => inFrame(frame));
  }
}

async function* distinct(batches: AsyncIterable<Bytes[]>, what: string): AsyncGenerator<Bytes[]> {
  const seen = new Set<Bytes>();
  let seenBytes = 0;
  for await (const batch of batches) {
    const fresh: Bytes[] = [];
    for (const item of batch) {
      if (seen.has(item)) continue;
      fresh.push(detachBytes(item));
      seen.add(fresh.at(-1)!);
      seenBytes += item.length + overheadBytes;
    }
    if (fresh.length > 0) yield fresh;
    if (seenBytes > maxListingBytes) throw tooMany(what);
  }
}

function detachBoot(boot: Boot): Boot {
  const { bootId, machineId, hostname } = boot;
  return { ...boot, bootId: detachBytes(bootId), machineId: detachBytes(machineId), hostname: detachBytes(hostname) };
}

function tooMany(what: string): WaxlogError {
  const cause = `the distinct ${what} take more than ${formatSize(maxListingBytes)}`;
  return new WaxlogError('limit', `${cause}; query the entries instead`);
}
