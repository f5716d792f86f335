import { escapeControls } from '../../lib/base/error.ts';
import { formatTime } from '../../lib/base/units.ts';
import { findHome } from '../../lib/os/home.ts';
import { hasOption, optionValue, refuseOperands, usageError } from '../../lib/os/options.ts';
import { formatVerificationKey, parseVerificationKey } from '../../lib/seal/seal.ts';
import { describeEntries, describeGeneration } from '../../lib/store/generations.ts';
import { olderGenerations } from '../../lib/store/offline.ts';
import { explainSystemError } from '../backup/check.ts';
import { restore, type RestoreResult } from '../backup/restore.ts';
import type { Command } from '../command.ts';
import { ProgressBar } from '../progress.ts';

export const command: Command = {
  usage: '[OPTION]... DIR',
  description: `Make this WAXLOG_HOME's store from the backup in DIR, and begin a new seal chain there after a declared break.
It never overwrites a store.`,
  options: [
    { name: 'authority', value: 'FILE', help: "A copy of the collector's keys/authority.pem, if this home lacks it" },
    { name: 'new-authority', help: "Do without the backup's authority; every member must then enrol again" },
    { name: 'verify-key', value: 'KEY', help: 'Verify the backup with this key, not the one pinned in this home' },
    { name: 'force', help: 'Restore a backup that fails its check' },
  ],
  examples: ['waxlog restore --authority authority.pem --verify-key "$(cat journal.key)" /mnt/backups/waxlog'],
  async run(parsed) {
    const [backup, ...operands] = parsed.operands;
    if (!backup) throw usageError('name the folder of the backup');
    refuseOperands({ ...parsed, operands });
    const keyText = optionValue(parsed, 'verify-key');
    const home = findHome();
    const progress = new ProgressBar(false);
    const result = await restore({
      backup,
      home,
      key: keyText === undefined ? undefined : parseVerificationKey(keyText),
      authorityPath: optionValue(parsed, 'authority'),
      acceptsNewAuthority: hasOption(parsed, 'new-authority'),
      force: hasOption(parsed, 'force'),
      progress,
    })
      .catch(explainSystemError)
      .finally(() => progress.clear());
    for (const line of summary(result, home.collector)) console.log(escapeControls(line));
    for (const older of olderGenerations(backup)) {
      console.error(
        `waxlog restore: left out ${escapeControls(describeGeneration(older))}; keep it, and read it with journalctl -D`,
      );
    }
    return 0;
  },
};

function summary({ state, check, trustedKey, newKey, hasSameAuthority }: RestoreResult, folder: string): string[] {
  const entries = describeEntries(check.vacuumedEntries + 1, state.entryCount);
  const passed = trustedKey
    ? `The backup is intact under ${formatVerificationKey(trustedKey)}`
    : `With no key given, the backup was checked against its own, ${formatVerificationKey(state.chain.chainHash)}`;
  return [
    `Restored ${entries}, as of ${formatTime(Number(state.lastSeal.body.windowEndUs))}, into ${folder}.`,
    check.fault ? `The backup fails its check: ${check.fault}` : passed,
    `The new verification key is ${newKey}`,
    'Earlier keys now fail at the restore, and agents will raise a witness alarm.',
    hasSameAuthority
      ? "Start 'waxlog collector' at the old address, and repeat any revocation made since the backup."
      : "Start 'waxlog collector', and give every agent and operator a new token.",
  ];
}
