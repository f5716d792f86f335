import { randomBytes } from 'node:crypto';
import { GroupCommit } from '../../collector/store/group-commit.ts';
import { openStore } from '../../collector/store/open.ts';
import { encodeFrame } from '../../lib/formats/frame/builder.ts';
import { decodeFrame } from '../../lib/formats/frame/decode.ts';
import { realDisk } from '../../lib/os/disk.ts';
import { homeAt } from '../../lib/os/home.ts';
import { blockRecords, storeSource } from '../../lib/store/block-reader.ts';
import { scratchFolder } from './processes.ts';

export const batchOf = (entries, streamId: Buffer, number: number, sender = 'tester') => ({
  sender,
  streamId,
  number,
  received: { sender, receivedUs: Date.now() * 1000, frame: decodeFrame(encodeFrame(entries)) },
});

/** A real store in this process, without the server around it. */
export async function openTestStore(t, home = scratchFolder()) {
  const { store, keyFile } = await openStore(realDisk, homeAt(home));
  t.teardown(() => store.close());
  const commits = new GroupCommit(store);
  const streamId = randomBytes(16);
  let lastNumber = 0;
  return {
    store,
    keyFile,
    commits,
    add: (entries) => commits.appender()(batchOf(entries, streamId, ++lastNumber)),
    /** Lists the blocks as they are now. `reads` counts what is read of them. */
    source(reads = { block: 0 }) {
      const records = blockRecords(store);
      const block = (sequence: number) => (reads.block++, records.block(sequence));
      return storeSource(store.state.journalId, [...store.state.heads], { ...records, block });
    },
  };
}
