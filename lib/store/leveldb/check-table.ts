import { ByteReader } from '../../base/varint.ts';
import { faultIn, internalKeyOf, keyOf, malformed, precedes, type Version } from './coding.ts';
import type { ReadOnlyFile } from './file.ts';
import { filterName, readFilters } from './filter.ts';
import { blockEntries, contentOf, endOf, type Handle, hasTrueChecksum, readHandle } from './table-block.ts';
import { dataVersions, type IndexEntry, indexEntries, readBlocks, readFooter, readStored } from './table.ts';

export interface TableCheck {
  /** LevelDB never looks at them, so a false one shows damage and changes no answer. */
  readonly checksums: boolean;
  /** Hears of each block that is garbled. The check goes on with the next. */
  readonly onDamage: (reason: string) => void;
}

/**
 * Every version in a table, in order. Rejects if LevelDB could find anything else there, or miss any of them, wherever
 * its search begins.
 */
export async function* checkedVersions(file: ReadOnlyFile, check: TableCheck): AsyncGenerator<Version[]> {
  const checked = (stored: Buffer, { offset }: Handle): Buffer => {
    if (check.checksums && !hasTrueChecksum(stored)) check.onDamage(`the block at byte ${offset} fails its checksum`);
    return stored;
  };
  const { index, mayHold } = await readOutline(file, async (handle) => checked(await readStored(file, handle), handle));
  let previous: { last: Version; entry: IndexEntry } | undefined;
  for (const { entry, stored } of readBlocks(file, index)) {
    const versions = await stored
      .then((bytes) => dataVersions(checked(bytes, entry)))
      .catch((error: unknown) => check.onDamage(`the block at byte ${entry.offset} cannot be read: ${faultIn(error)}`));
    if (!versions) continue;
    const last = versions.at(-1);
    if (!last) throw malformed('a block is empty');
    versions.forEach((version, at) => {
      const before = versions[at - 1] ?? previous?.last;
      if (before && !precedes(before, version)) throw malformed('its records are out of order, or one is there twice');
      if (!mayHold(entry.offset, version.key)) throw malformed('a filter denies a key that the table holds');
    });
    const isBounded = !previous || isLast(previous) || keyOf(previous.entry.separator) < versions[0]!.key;
    previous = { last, entry };
    // A separator that shared its key with either neighbour could send a search for that key to the wrong side.
    if (!isBounded || !(isLast(previous) || keyOf(entry.separator) > last.key)) {
      throw malformed('its index does not match its keys');
    }
    yield versions;
  }
}

function isLast({ last, entry }: { last: Version; entry: IndexEntry }): boolean {
  return entry.separator === internalKeyOf(last);
}

async function readOutline(
  file: ReadOnlyFile,
  read: (handle: Handle) => Promise<Buffer>,
): Promise<{ index: IndexEntry[]; mayHold: ReturnType<typeof readFilters> }> {
  const footer = await readFooter(file);
  const index = indexEntries(await read(footer.index));
  const [meta, ...others] = blockEntries(contentOf(await read(footer.metaindex)));
  if (others.length > 0 || (meta && meta.key !== filterName)) throw malformed('it has blocks of an unknown kind');
  const filters = meta && readHandle(new ByteReader(meta.value, 'list of blocks'));
  const dataEnd = filters?.offset ?? footer.metaindex.offset;
  const isFilled = index.length > 0 && endOf(index.at(-1)!) === dataEnd;
  if (!isFilled || (filters && endOf(filters) !== footer.metaindex.offset)) {
    throw malformed('its index does not match its blocks');
  }
  return { index, mayHold: filters ? readFilters(contentOf(await read(filters))) : () => true };
}
