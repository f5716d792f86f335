import { quote } from '../../base/error.ts';
import { checkedVersions } from './check-table.ts';
import { faultIn, internalKeyOf, malformed, type Version } from './coding.ts';
import { mergeRuns } from './merge.ts';
import { isLogName } from './names.ts';
import type { FileFault, StoreFiles, Table } from './store-files.ts';

// docs/guides/sealing.md argues that files which pass `openStoreFiles` and this check give every reader the same records.

export interface CheckOptions {
  readonly checksums: boolean;
  /** Lets go of each table once it is checked, so that a vacuum meanwhile frees its space. */
  readonly closesTables?: boolean;
  readonly signal?: AbortSignal;
}

interface Placed extends Version {
  readonly file: string;
}

/** Reads every record of every table. Gives at most one fault of each kind for a file. */
export async function checkTables(files: StoreFiles, options: CheckOptions): Promise<FileFault[]> {
  const faults = new Map<string, FileFault>();
  const note = (fault: FileFault): void => {
    const id = `${fault.kind} ${fault.file}`;
    if (!faults.has(id)) faults.set(id, fault);
  };

  async function* run(tables: readonly Table[]): AsyncGenerator<Placed[]> {
    for (const table of tables) {
      yield* tableVersions(table, files.manifest.lastSequence, options, note);
      if (options.closesTables) await table.file.close();
    }
  }
  const logged = files.logged.map((version) => ({ ...version, file: files.names.findLast(isLogName)! }));
  for await (const batch of mergeRuns([(logged.length > 0 ? [logged] : []).values(), ...files.runs.map(run)])) {
    options.signal?.throwIfAborted();
    for (const versions of batch) {
      // `get` takes the first version that it meets, and iterators and compactions the one with the highest number.
      const at = versions.findIndex((version, at) => at > 0 && version.sequence >= versions[at - 1]!.sequence);
      if (at < 0) continue;
      const reason = `it hides a version of ${quote(versions[0]!.key)} in ${versions[at]!.file} that is not older`;
      note({ kind: 'structure', file: versions[at - 1]!.file, reason });
    }
  }
  return [...faults.values()];
}

async function* tableVersions(
  table: Table,
  lastSequence: number,
  { checksums }: CheckOptions,
  note: (fault: FileFault) => void,
): AsyncGenerator<Placed[]> {
  const file = table.file.name;
  let isDamaged = false;
  const onDamage = (reason: string): void => {
    isDamaged = true;
    note({ kind: 'damage', file, reason });
  };
  let first: Version | undefined;
  let last: Version | undefined;
  try {
    for await (const versions of checkedVersions(table.file, { checksums, onDamage })) {
      first ??= versions[0];
      last = versions.at(-1);
      // Such a record is hidden from every reader, until enough has been written.
      const ahead = versions.find(({ sequence }) => sequence > lastSequence);
      if (ahead) throw malformed(`${quote(ahead.key)} has a sequence number that the manifest has not reached`);
      yield versions.map((version) => ({ ...version, file }));
    }
    if (!isDamaged && (internalKeyOf(first!) !== table.smallest || internalKeyOf(last!) !== table.largest)) {
      throw malformed('its keys are not those that the manifest gives');
    }
  } catch (error) {
    note({ kind: 'structure', file, reason: faultIn(error) });
  }
}
