import { randomBytes } from 'node:crypto';
import { cpSync } from 'node:fs';
import { Sealer } from '../../collector/seal/sealer.ts';
import { openDatabase, readPage } from '../../collector/store/database.ts';
import { GroupCommit } from '../../collector/store/group-commit.ts';
import { openStore } from '../../collector/store/open.ts';
import { Packer } from '../../collector/store/packer.ts';
import { Retention } from '../../collector/store/retention.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { realDisk } from '../../lib/os/disk.ts';
import { homeAt } from '../../lib/os/home.ts';
import { openCopySource } from '../../lib/verify/copy-source.ts';
import { Findings } from '../../lib/verify/findings.ts';
import { verifyStore } from '../../lib/verify/verify.ts';
import { fieldsOf } from './entries.ts';
import { scratchFolder } from './processes.ts';
import { batchOf } from './store.ts';

// Each copy of a store that is open has a listener for the exit, and tests open many at once.
process.setMaxListeners(100);

export const entryOf = (message: string, realtimeUs = 1_700_000_000_000_000) => ({
  realtimeUs,
  monotonicUs: 1,
  fields: fieldsOf(`MESSAGE=${message}`, `UNIT=${message[0]}`),
});

/** A collector's store and sealer in this process, doing only what the test asks. */
export async function openSealed(home = scratchFolder(), disk = realDisk) {
  const { store, keyFile } = await openStore(disk, homeAt(home));
  const sealer = new Sealer(store, keyFile);
  const retention = new Retention(store, sealer, {});
  const commits = new GroupCommit(store);
  const add = (entries) => commits.appender()(batchOf(entries, randomBytes(16), 1));
  return {
    home,
    store,
    keyFile,
    sealer,
    retention,
    commits,
    /** The verification key of the chain that was current at the opening. */
    key: store.state.chain.chainHash,
    add,
    /** One frame of these messages. */
    log: (...messages: string[]) => add(messages.map((message) => entryOf(message))),
    pack: () => new Packer(store).pack({ everything: true, signal: new AbortController().signal }),
    stop: () => sealer.seal([{ case: 'stop', value: {} }]).finally(() => store.close()),
  };
}

export function copyOf(home: string) {
  const copy = scratchFolder();
  cpSync(home, copy, { recursive: true, filter: (path) => !path.endsWith('.sock') });
  return copy;
}

/** Opens a stopped store as an intruder would. */
export async function editStore<T>(home: string, edit: (database) => Promise<T>) {
  const database = await openDatabase(homeAt(home).collector, { create: false });
  return edit(database).finally(() => database.close());
}

export async function verifySource(source, trust) {
  const events = [];
  const findings = new Findings((event) => events.push(event));
  const coverage = await verifyStore(source, { nowUs: nowUs(), ...trust }, findings).finally(() => source.close());
  const { failures } = findings;
  /** Each failure as `kind` or `kind FIRST-LAST`. */
  const faults = failures.map(
    ({ kind, firstEntry, lastEntry }) => kind + (firstEntry ? ` ${firstEntry}-${lastEntry}` : ''),
  );
  return { ...coverage, events, failures, faults };
}

export const verifyHome = async (home: string, trust) => verifySource(await openCopySource(home), trust);

export const verifyDatabase = (database, trust, challenge?) =>
  verifySource({ readPage: (range) => readPage(database, range), challenge, close: async () => undefined }, trust);
