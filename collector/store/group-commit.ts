import { splitBySize } from '../../lib/base/batches.ts';
import { messageOf } from '../../lib/base/error.ts';
import { pause } from '../../lib/base/waiting.ts';
import { compress } from '../../lib/formats/codec.ts';
import type { Field } from '../../lib/formats/entry.ts';
import { auditSender } from '../../lib/query/audit.ts';
import { appendLeaf } from '../../lib/seal/merkle.ts';
import { frameLeafHash, joinFrames } from '../../lib/store/block.ts';
import type { Change } from '../../lib/store/key-values.ts';
import { streamKey } from '../../lib/store/records.ts';
import { type StoreState, treeChange } from '../../lib/store/state.ts';
import type { Append, Batch } from '../journal.ts';
import { ownFrame } from '../own-entries.ts';
import { groupIntoBlocks, type NewBlock, newBlock, ownBlockBytes } from './block-changes.ts';
import { changeBytes } from './disk-size.ts';
import type { Store } from './store.ts';
import { advanceMark, decodeMark, encodeMark, type Mark, sharedMark } from './stream-marks.ts';

/** While several senders share commits, one starts at most this often: each costs a block and a sync, however small. */
const minSharedGapMs = 50;

type Arrival = Required<Pick<Batch, 'received'>> & Pick<Batch, 'payload'>;

interface Waiting {
  readonly batch: Batch | Arrival;
  /** Shared by one connection's batches: storing one after an earlier one failed would skip that one for ever. */
  readonly connection: { failure?: Error };
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

export interface CommitOptions {
  /** Senders may give part of a stream to other collectors, so a jump in its numbers is no loss by itself. */
  readonly sharesStreams: boolean;
}

/** Stores all batches that arrive during one write in the next, with one sync. */
export class GroupCommit {
  readonly #store: Store;
  readonly #sharesStreams: boolean;
  #waiting: Waiting[] = [];
  #nextStartMs = 0;

  constructor(store: Store, { sharesStreams }: CommitOptions = { sharesStreams: false }) {
    this.#store = store;
    this.#sharesStreams = sharesStreams;
  }

  appender(): Append {
    const connection = {};
    return (batch) => this.#enqueue(batch, connection);
  }

  note(fields: readonly Field[]): Promise<void> {
    return this.#enqueue({ received: ownFrame(fields) }, {});
  }

  #enqueue(batch: Batch | Arrival, connection: Waiting['connection']): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#waiting.push({ batch, connection, resolve, reject }) === 1) void this.#commit(this.#waiting);
    });
  }

  /** `group` keeps growing until the write lock is free. */
  async #commit(group: Waiting[]): Promise<void> {
    const closeGroup = (): void => {
      if (this.#waiting === group) this.#waiting = [];
    };
    let settledCount = 0;
    const settle = (part: readonly Waiting[]): void => {
      for (const { connection, resolve, reject } of part) {
        if (connection.failure) reject(connection.failure);
        else resolve();
      }
      settledCount += part.length;
    };
    const fail = (error: Error): void => {
      closeGroup();
      this.#store.trouble.raise(messageOf(error));
      const rest = group.slice(settledCount);
      for (const { connection } of rest) connection.failure ??= error;
      settle(rest);
    };
    const writeParts = async (state: StoreState): Promise<void> => {
      // One write becomes one LevelDB table, and a small disk has no space to compact large ones.
      for (const part of splitBySize(group, this.#store.diskGuard.tableBytes, writtenBytesOf)) {
        const batches = part.flatMap(({ batch, connection }) => (connection.failure ? [] : batch));
        await this.#write(state, batches);
        settle(part);
      }
    };
    if (this.#nextStartMs > performance.now()) await pause(this.#nextStartMs - performance.now());
    await this.#store
      .exclusive((state) => {
        closeGroup();
        const isShared = group.some(({ connection }) => connection !== group[0]!.connection);
        const isSmall = group.every(({ batch }) => (batch.received?.frame.buffer.length ?? 0) < ownBlockBytes);
        this.#nextStartMs = isShared && isSmall ? performance.now() + minSharedGapMs : 0;
        // The failure is recorded within `exclusive`, before the next group can start.
        return writeParts(state).catch(fail);
      })
      .catch(fail);
  }

  async #write(state: StoreState, batches: readonly (Batch | Arrival)[]): Promise<void> {
    const { arrivals, markChanges } = await this.#dropRepeats(batches);
    if (arrivals.length === 0) return;
    let { tree, entryCount } = state;
    const blocks: NewBlock[] = [];
    for (const members of groupIntoBlocks(arrivals, ({ received }) => received.frame.buffer.length)) {
      const frames = members.map(({ received }) => received);
      const payload = (members.length === 1 && members[0]!.payload) || (await compress(joinFrames(frames), 'normal'));
      const block = await newBlock({ firstSequence: entryCount + 1, firstLeaf: tree.size, frames }, payload);
      blocks.push(block);
      entryCount += block.head.entryCount;
      tree = frames.map(frameLeafHash).reduce(appendLeaf, tree);
    }
    const changes = [...blocks.flatMap(({ changes }) => changes), ...markChanges, treeChange(tree, entryCount)];
    await this.#store.diskGuard.admit(changeBytes(changes));
    await this.#store.commit(changes);
    // Audit entries are left out, so that these totals can be compared with the agents' own.
    for (const { received } of arrivals.filter(({ received }) => received.sender !== auditSender)) {
      this.#store.totals.entries += received.frame.entryCount;
      this.#store.totals.bytes += received.frame.buffer.length;
    }
    Object.assign(state, { tree, entryCount });
    for (const { head } of blocks) state.heads.push(head);
    this.#store.trouble.clear('the store takes entries again');
    this.#store.grew.notify();
  }

  async #dropRepeats(batches: readonly (Batch | Arrival)[]): Promise<{ arrivals: Arrival[]; markChanges: Change[] }> {
    const keys = batches.map((batch) => ('number' in batch ? streamKey(batch.sender, batch.streamId) : ''));
    const stored = await this.#store.database.getMany(keys);
    const marks = new Map<string, Mark>();
    const arrivals: Arrival[] = [];
    for (const [index, batch] of batches.entries()) {
      if ('number' in batch) {
        const own = marks.get(keys[index]!) ?? decodeMark(stored[index]);
        const step = advanceMark(this.#sharesStreams ? sharedMark(own, batch) : own, batch);
        if (!step) continue;
        marks.set(keys[index]!, step.mark);
        if (step.gap) arrivals.push({ received: ownFrame(step.gap) });
      }
      if (batch.received) arrivals.push({ received: batch.received, payload: batch.payload });
    }
    return { arrivals, markChanges: [...marks].map(([key, mark]) => ({ key, value: encodeMark(mark) })) };
  }
}

function writtenBytesOf({ batch: { payload, received } }: Waiting): number {
  return payload?.data.length ?? received?.frame.buffer.length ?? 0;
}
