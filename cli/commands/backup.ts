import { resolve } from 'node:path';
import { escapeControls, WaxlogError } from '../../lib/base/error.ts';
import { formatSize } from '../../lib/base/units.ts';
import { hasOption, refuseOperands, usageError } from '../../lib/os/options.ts';
import { memberOf } from '../../lib/rpc/identity.ts';
import { describeEntries } from '../../lib/store/generations.ts';
import { backUp, type BackupResult } from '../backup/backup.ts';
import { explainSystemError } from '../backup/check.ts';
import { loadLogin } from '../client/login.ts';
import type { Command } from '../command.ts';
import { ProgressBar } from '../progress.ts';

export const command: Command = {
  usage: '[OPTION]... DIR',
  description: `Back up the running collector into DIR, fetching only what DIR lacks, and verify the result. For admins only.
A backup holds no private key, so keep a copy of the collector's keys/authority.pem apart from it.`,
  options: [
    { name: 'force', help: 'Keep a backup that fails its check, beside the earlier one' },
    { name: 'quiet', short: 'q', help: 'Print only warnings' },
  ],
  examples: ['waxlog backup /mnt/backups/waxlog', 'waxlog journalctl -D /mnt/backups/waxlog -n 10'],
  async run(parsed) {
    const [folder, ...operands] = parsed.operands;
    if (!folder) throw usageError('name the folder to back up into');
    refuseOperands({ ...parsed, operands });
    const login = await loadLogin();
    if (memberOf(login.certificatePem)?.role !== 'admin') {
      throw new WaxlogError('denied', 'only an admin may back up; log in with an admin token');
    }
    const progress = new ProgressBar(hasOption(parsed, 'quiet'));
    const result = await backUp({ folder: resolve(folder), login, force: hasOption(parsed, 'force'), progress })
      .catch(explainSystemError)
      .finally(() => progress.clear());
    for (const warning of warnings(result)) console.error(`waxlog backup: ${escapeControls(warning)}`);
    if (!hasOption(parsed, 'quiet')) console.log(summary(result));
    return 0;
  },
};

function summary({ made, previous, keepsPrevious, fetchedBytes }: BackupResult): string {
  const entries = describeEntries(made.firstEntry, made.lastEntry);
  const done = `Backed up ${entries} in ${made.folder}, fetching ${formatSize(fetchedBytes)}.`;
  const reason = made.isDamaged ? 'the new one is damaged' : 'it has entries that the collector has vacuumed';
  return keepsPrevious ? `${done}\nKept ${previous!.folder}, because ${reason}.` : done;
}

function* warnings({ made, previous, check }: BackupResult): Generator<string> {
  if (check.fault) yield `the backup fails its check (${check.fault}), and is kept as damaged`;
  if (check.doubt) yield check.doubt;
  if (previous && previous.lastEntry + 1 < made.firstEntry) {
    const missed = describeEntries(previous.lastEntry + 1, made.firstEntry - 1);
    yield `${missed} were vacuumed before a backup held them; back up more often`;
  }
}
