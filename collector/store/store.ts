import { codeOf, messageOf, WaxlogError } from '../../lib/base/error.ts';
import { Condition, Serial } from '../../lib/base/waiting.ts';
import { Trouble } from '../../lib/os/report.ts';
import type { Change } from '../../lib/store/key-values.ts';
import { loadState } from '../../lib/store/load-state.ts';
import { type StoreState, treeChange } from '../../lib/store/state.ts';
import { DamageNote } from './damage.ts';
import { type Database, openDatabase, writeBatch } from './database.ts';
import { DiskGuard } from './disk-guard.ts';
import { nothingFound, type StartCheck } from './start-check.ts';

/** The open store: one writer at a time, any number of readers. */
export class Store {
  readonly folder: string;
  database: Database;
  state: StoreState;
  readonly diskGuard: DiskGuard;
  /** Notified when entries have been stored. */
  readonly grew = new Condition();
  readonly trouble = new Trouble();
  readonly damage: DamageNote;
  readonly startCheck: StartCheck;
  /** What has been stored since the start, for the metrics. */
  readonly totals = { entries: 0, bytes: 0 };
  readonly #writers = new Serial();
  #mustReopen = false;
  #closed = false;

  constructor(folder: string, database: Database, state: StoreState, startCheck = nothingFound) {
    this.folder = folder;
    this.damage = new DamageNote(folder);
    this.startCheck = startCheck;
    this.damage.noteFault(startCheck.logDamage);
    startCheck.tableFaults.then(([fault]) => this.damage.noteFault(fault)).catch(() => undefined);
    this.database = database;
    this.state = state;
    this.diskGuard = new DiskGuard(this);
  }

  /** Runs `task` while no other writes. Only such a task may call `commit`, and it then updates `state`. */
  exclusive<T>(task: (state: StoreState) => Promise<T>): Promise<T> {
    return this.#writers.run(async () => {
      if (this.#closed) throw new WaxlogError('unavailable', 'the collector is stopping');
      if (this.#mustReopen) await this.#reopen();
      return task(this.state);
    });
  }

  /** Resolves once all the changes are durable. After a rejection, all or none of them may be. */
  async commit(changes: readonly Change[]): Promise<void> {
    try {
      await writeBatch(this.database, changes);
    } catch (error) {
      this.#mustReopen = true;
      throw new WaxlogError('unavailable', `cannot write to the store: ${messageOf(error)}; check its disk`);
    }
  }

  /** For readers outside `exclusive`. One that is cut off by a reopening tries again after it. */
  read<T>(task: () => Promise<T>): Promise<T> {
    return task().catch((error: unknown) => {
      if (!codeOf(error)?.endsWith('_NOT_OPEN')) throw error;
      return this.exclusive(task);
    });
  }

  /** Keeps `trouble` current while nobody writes, since a health check that fails may be what keeps writers away. */
  async checkHealth(): Promise<void> {
    try {
      if (this.#mustReopen || !this.diskGuard.isAmple) await this.exclusive(() => this.#checkDisk());
      else this.diskGuard.dropUnneededReserve();
      this.trouble.clear('the store takes entries again');
    } catch (error) {
      this.trouble.raise(messageOf(error));
    }
  }

  /** Has LevelDB drop what was deleted or replaced in these ranges of keys, which it otherwise does in its own time. */
  async compact(ranges: readonly { readonly from: string; readonly to: string }[]): Promise<void> {
    await this.diskGuard.lendFor(async () => {
      for (const { from, to } of ranges) await this.read(() => this.database.compactRange(from, to));
      await this.exclusive(() => this.#probe());
    });
    await this.checkHealth();
  }

  close(): Promise<void> {
    return this.#writers.run(() => {
      this.#closed = true;
      this.startCheck.stop();
      return this.database.close();
    });
  }

  async #checkDisk(): Promise<void> {
    if (this.diskGuard.isAmple) return;
    await this.diskGuard.check().catch(async (error: unknown) => {
      if (this.diskGuard.isBusy) await this.#probe();
      throw error;
    });
  }

  /** Rewrites a record unchanged. That is the only way to learn that a compaction has failed. */
  #probe(): Promise<void> {
    return this.commit([treeChange(this.state.tree, this.state.entryCount)]);
  }

  /** LevelDB is unsafe to write after one failed write, and only the disk knows whether that write took effect. */
  async #reopen(): Promise<void> {
    // Until the disk has space to open it, the old handle goes on serving queries.
    await this.diskGuard.reopening(async () => {
      await this.database.close();
      this.database = await openDatabase(this.folder, { create: false });
    });
    this.state = await loadState(this.database);
    this.#mustReopen = false;
    this.grew.notify();
  }
}
