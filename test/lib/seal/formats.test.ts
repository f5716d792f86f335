import { readFileSync } from 'node:fs';
import test from 'ava';
import { SealKey } from '../../../collector/seal/key-file.ts';
import { nextSeal } from '../../../collector/seal/next-seal.ts';
import { newBlock } from '../../../collector/store/block-changes.ts';
import { uncompressed } from '../../../lib/formats/codec.ts';
import { encodeFrame } from '../../../lib/formats/frame/builder.ts';
import { decodeFrame } from '../../../lib/formats/frame/decode.ts';
import { appendLeaf, emptyTree, sha256 } from '../../../lib/seal/merkle.ts';
import { formatVerificationKey } from '../../../lib/seal/seal.ts';
import { frameLeafHash } from '../../../lib/store/block.ts';
import { encodeSummary } from '../../../lib/store/summary.ts';
import { fieldsOf, randomEntries } from '../../support/entries.ts';
import { seededRandom } from '../../support/random.ts';
import { editStore, entryOf, openSealed } from '../../support/sealed.ts';
import { secondVerifier } from './second-verifier.ts';

const random = seededRandom(11);

test.serial(`a verifier written from the manual agrees on a varied store (seed ${random.seed})`, async (t) => {
  const journal = await openSealed();
  const bulky = { ...entryOf('bulky'), fields: fieldsOf(`DUMP=${'x'.repeat(140_000)}`, '_MACHINE_ID=', '_BOOT_ID=b') };
  const manyBoots = Array.from({ length: 130 }, (_, at) => ({
    ...entryOf('boot'),
    fields: fieldsOf(`_BOOT_ID=${at}`),
  }));
  const noise = Array.from({ length: 40 }, () => entryOf(random.bytes(99).toString('latin1')));
  for (let frame = 1; frame <= 24; frame++) {
    await journal.add([
      ...randomEntries(random, 1 + random.below(40), undefined, 20),
      ...({ 20: [bulky], 21: manyBoots, 22: noise }[frame] ?? []),
    ]);
    if (frame % 5 === 0) await journal.sealer.seal();
    if (frame === 3 || frame === 7 || frame === 19) await journal.retention.rotate();
    if (frame === 8) await journal.retention.vacuum({ maxSegments: 1 });
    if (frame === 9) await journal.sealer.startChain({ minRetentionUs: 1000n });
    if (frame === 18) await journal.pack();
  }
  const { entryCount, chain } = journal.store.state;
  await journal.store.close();
  const records = await editStore(journal.home, (database) => database.iterator().all());
  const check = (stored, key = journal.key) => secondVerifier(stored, formatVerificationKey(key), Date.now() * 1000);
  t.true(records.some(([name]) => name.startsWith('errors/')));
  t.is(check(records), entryCount);
  t.is(check(records, chain.chainHash), entryCount);
  t.throws(() => check(records, sha256()));
  for (const kind of ['block', 'head', 'summary', 'seal', 'segment']) {
    t.throws(
      () =>
        check(
          records.toSpliced(
            records.findIndex(([name]) => name.startsWith(kind)),
            1,
          ),
        ),
      { any: true },
      kind,
    );
  }
});

/** The manual's example is a list of names, each followed by lines of hex. */
function manualExample() {
  const example = readFileSync(new URL('../../../docs/reference/seal-format.md', import.meta.url), 'utf8').split(
    '## Example',
  )[1];
  const parts = [...example.matchAll(/^ {4}(\S.*)\n((?: {6}[0-9a-f]+\n)+)/gm)];
  return Object.fromEntries(parts.map(([, name, hex]) => [name, hex.replace(/\s/g, '')]));
}

test.serial("the bytes of blocks, heads, summaries and seals are those of the manual's example", async (t) => {
  const { now } = Date;
  const { hrtime } = process;
  t.teardown(() => ([Date.now, process.hrtime] = [now, hrtime]));
  [Date.now, process.hrtime] = [() => 3, () => [0, 0]];
  const entries = ['hi', ''].map((text, at) => ({
    realtimeUs: 1000 - at,
    monotonicUs: 400 - at,
    fields: fieldsOf('A=x', `MESSAGE=${text}`),
  }));
  const received = { sender: 'a', receivedUs: 2000, frame: decodeFrame(encodeFrame(entries)) };
  const block = await newBlock(
    { firstSequence: 1, firstLeaf: 0, frames: [received] },
    uncompressed(received.frame.buffer),
  );
  const [firstKey, secondKey] = [1, 2].map((byte) => new SealKey(0, Buffer.alloc(32, byte)));
  const empty = { journalId: '11'.repeat(16), tree: emptyTree, entryCount: 0 };
  const first = nextSeal(empty, [{ case: 'chainStart', value: { intervalUs: 10_000_000n } }], undefined, firstKey);
  const tree = appendLeaf(emptyTree, frameLeafHash(received));
  const state = { ...empty, tree, entryCount: 2, chain: first.chain, lastSeal: first.opened };
  const second = nextSeal(state, [{ case: 'rotation', value: { frontier: [...tree.frontier] } }], firstKey, secondKey);
  const records = [...block.changes, first.changes[0], ...second.changes].filter(({ value }) => value);
  const values = [
    ['leaf hash', tree.frontier[0]],
    ['hash of seal 0', first.opened.hash],
    ...records.map(({ key, value }) => [key, value]),
  ];
  t.deepEqual(Object.fromEntries(values.map(([name, value]) => [name, value.toString('hex')])), manualExample());
});

test.serial('the bytes of a summary with both filters and boots never change', (t) => {
  const entries = Array.from({ length: 300 }, (_, at) => ({
    realtimeUs: 1000 + ((at * 7) % 50),
    monotonicUs: at,
    fields: fieldsOf(`_BOOT_ID=b${at % 3}`, `_HOSTNAME=h${at % 2}`, `REQUEST=${at}`, `MESSAGE=Took ${at * at} ms \xff`),
  }));
  t.is(
    sha256(encodeSummary([decodeFrame(encodeFrame(entries))])).toString('hex'),
    'c852d15d841255226064b7f6596b10265615b6a206f2ad3e566b979b38b77e39',
  );
});
