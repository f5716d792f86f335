import { codeOf, messageOf, WaxlogError } from '../../lib/base/error.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { openCopySource } from '../../lib/verify/copy-source.ts';
import { type Failure, Findings } from '../../lib/verify/findings.ts';
import type { RecordSource } from '../../lib/verify/records.ts';
import { type Coverage, type Trust, verifyStore } from '../../lib/verify/verify.ts';
import { failureLine } from '../journalctl/seal/report.ts';
import type { ProgressBar } from '../progress.ts';

export interface Check extends Coverage {
  /** The first failure that `--verify` would list. */
  readonly fault?: string;
  readonly failures: readonly Failure[];
}

/** Verifies a store from its files, which is how a restore will find it. */
export async function checkStore(
  folder: string,
  { challenge, ...trust }: Omit<Trust, 'nowUs'> & Pick<RecordSource, 'challenge'>,
  progress: ProgressBar,
): Promise<Check> {
  const findings = new Findings(() => undefined);
  const source = await openCopySource(folder);
  const coverage = await verifyStore({ ...source, challenge }, { ...trust, nowUs: nowUs() }, findings, (share) =>
    progress.show(share, 'verifying'),
  ).finally(() => source.close());
  const [first] = findings.failures;
  return { ...coverage, failures: findings.failures, fault: first && failureLine(first) };
}

export function failedCheck(fault: string, remedy: string): WaxlogError {
  return new WaxlogError('corrupt', `the backup fails its check (${fault}); ${remedy}`);
}

export function explainSystemError(error: unknown): never {
  if (error instanceof WaxlogError || !/^(E[A-Z]+|LEVEL_IO_ERROR)$/.test(codeOf(error) ?? '')) throw error;
  throw new WaxlogError('failed', `${messageOf(error)}; check the path, its permissions and the room on its disk`);
}
