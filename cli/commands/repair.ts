import { repair, type RepairResult } from '../../collector/repair/repair.ts';
import { escapeControls, quote } from '../../lib/base/error.ts';
import { formatTime } from '../../lib/base/units.ts';
import { findHome } from '../../lib/os/home.ts';
import { refuseOperands } from '../../lib/os/options.ts';
import { loadIdentity } from '../../lib/rpc/identity.ts';
import { parseVerificationKey } from '../../lib/seal/seal.ts';
import { describeHole } from '../../lib/store/holes.ts';
import { type Check, checkStore, explainSystemError } from '../backup/check.ts';
import type { Command } from '../command.ts';
import { failureLine } from '../journalctl/seal/report.ts';
import { ProgressBar } from '../progress.ts';

/** Of each kind. `--verify`, on the new store or on the kept files, lists more. */
const maxListed = 20;

export const command: Command = {
  usage: '',
  description: `Salvage the store of the stopped collector in this WAXLOG_HOME. It recovers every whole record, names the entries
that are lost, and keeps the old files. The status is 0 if a collector can now start there, even after a loss.`,
  options: [],
  examples: ['waxlog repair && waxlog collector'],
  async run(parsed) {
    refuseOperands(parsed);
    const home = findHome();
    const progress = new ProgressBar(false);
    const print = (lines: Iterable<string>): void => {
      progress.clear();
      for (const line of lines) console.log(escapeControls(line));
    };
    const result = await repair(home, (share, step) => progress.show(share, step))
      .catch(explainSystemError)
      .finally(() => progress.clear());
    print(summary(result));
    const pinned = loadIdentity(home.client)?.verificationKey;
    const key = pinned === undefined ? undefined : parseVerificationKey(pinned);
    if (result.isBuffer)
      print(["This is the buffer of a cluster. Start its collector, and run 'waxlog journalctl --verify'."]);
    else print(verdict(await checkStore(home.collector, { key }, progress), result, key !== undefined));
    return 0;
  },
};

function* summary(result: RepairResult): Generator<string> {
  const { faults, garbledKeys, falseKeys, keptFolder, state } = result;
  yield* listed('Found', faults);
  yield* listed(
    'Found',
    garbledKeys.map((key) => `the record ${quote(key)} is garbled`),
  );
  yield* listed(
    'Found',
    falseKeys.map((key) => `the record ${quote(key)} is whole, yet false, which damage does not explain`),
  );
  const entryCount = state.heads.reduce((sum, head) => sum + head.entryCount, 0);
  yield keptFolder
    ? `Repaired the store, which has ${entryCount} entries. The old files are kept in ${keptFolder}.`
    : `Found nothing that a repair could mend, and left the store as it is, with ${entryCount} entries.`;
  yield* losses(result);
  if (keptFolder)
    yield "Tokens and members are not sealed: check 'waxlog token list' and 'waxlog agents' after the start.";
}

function* losses({ state, holes, lostSeals, hasSealingKey }: RepairResult): Generator<string> {
  for (const hole of holes) yield `LOST: ${describeHole(hole)}`;
  for (const { first, last } of lostSeals)
    yield `LOST: ${first === last ? `seal ${first}` : `seals ${first} to ${last}`}`;
  if (lostSeals.length > 0) {
    if (holes[0] && holes[0].last < (state.heads[0]?.firstSequence ?? Infinity)) {
      yield 'A lost seal may have vacuumed the oldest of those entries.';
    }
    yield 'No check passes without those seals, with any key. Only a backup has them.';
  }
  if (hasSealingKey === false) {
    const { number, windowEndUs } = state.lastSeal.body;
    const end = `entry ${state.entryCount} and seal ${number} of ${formatTime(Number(windowEndUs))}`;
    yield state.entryCount === 0
      ? 'LOST: any entries that the store had'
      : `LOST: the sealing key, or all that came after ${end}`;
    yield "The collector will seal nothing until you run 'waxlog journalctl --setup-keys --force', or restore a backup.";
  } else if (hasSealingKey === undefined) {
    yield 'This home has no keys/seal.key, so the loss of the newest entries and seals would not show.';
  } else if (holes.length === 0) yield 'No entry is lost.';
}

function* verdict({ failures, doubt }: Check, { hasSealingKey }: RepairResult, hasKey: boolean): Generator<string> {
  yield* listed('FAIL', failures.map(failureLine));
  if (failures.length > 0) yield "--verify goes on failing for these, and so 'waxlog backup' needs --force.";
  else if (doubt) yield `--verify could not check: ${doubt}`;
  else if (hasSealingKey === false)
    yield 'What is left matches its seals, but a check of the running collector will fail.';
  else yield hasKey ? '--verify passes, with the key pinned here.' : 'The store is consistent; verify it with its key.';
}

function* listed(label: string, texts: readonly string[]): Generator<string> {
  for (const text of texts.slice(0, maxListed)) yield `${label}: ${text}`;
  if (texts.length > maxListed) yield `${label}: ${texts.length - maxListed} more`;
}
