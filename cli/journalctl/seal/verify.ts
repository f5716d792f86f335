import { codeOf, messageOf } from '../../../lib/base/error.ts';
import { nowUs } from '../../../lib/os/clock.ts';
import { type Arguments, hasOption, optionValue, optionValues, usageError } from '../../../lib/os/options.ts';
import { loadIdentity } from '../../../lib/rpc/identity.ts';
import { formatVerificationKey, parseVerificationKey } from '../../../lib/seal/seal.ts';
import { olderGenerations } from '../../../lib/store/offline.ts';
import {
  type ClusterCoverage,
  type ClusterTrust,
  checkpointsOf,
  verifyCluster,
} from '../../../lib/verify/cluster/cluster.ts';
import { Findings } from '../../../lib/verify/findings.ts';
import type { RecordSource } from '../../../lib/verify/records.ts';
import { type Coverage, verifyStore } from '../../../lib/verify/verify.ts';
import { readWitnessFile, writeWitnessFile } from '../../../lib/verify/witness-file.ts';
import { currentContext, defaultContext, loginFolder, unknownContext } from '../../client/contexts.ts';
import { ProgressBar } from '../../progress.ts';
import { note } from '../note.ts';
import { overriddenDirectories } from '../session.ts';
import { jsonReport, type Outcome, type Report, textReport, type Verdict } from './report.ts';

const statusOf: Record<Verdict, number> = { intact: 0, consistent: 0, mismatch: 1, unchecked: 2 };

export async function runVerify(parsed: Arguments): Promise<number> {
  const report = chooseReport(parsed);
  const { keys, keyOrigin } = chooseKey(parsed);
  const witnessPath = optionValue(parsed, 'witness');
  const witnessed = witnessPath === undefined ? undefined : await readWitnessFile(witnessPath);
  const progress = new ProgressBar(hasOption(parsed, 'quiet'));
  const print = (text: string): void => void (progress.clear(), process.stdout.write(text));
  const findings = new Findings((event) => print(report.event(event)));

  const coverage = await check(parsed, { keys, witnessed, nowUs: nowUs() }, findings, progress);
  let witness: Outcome['witness'] = witnessPath === undefined ? undefined : 'unchanged';
  let { doubt } = coverage;
  const seen = coverage.chains ? checkpointsOf(coverage.chains) : coverage.sealed;
  if (witnessPath !== undefined && seen && findings.failures.length === 0 && !doubt) {
    doubt = await writeWitnessFile(witnessPath, seen).then(() => undefined, messageOf);
    if (!doubt) witness = witnessed ? 'updated' : 'created';
  }

  const { failures, unlistedCount: unlistedFailures } = findings;
  const verdict = failures.length > 0 ? 'mismatch' : doubt ? 'unchecked' : keys.length > 0 ? 'intact' : 'consistent';
  const trusted = { key: keys.map(formatVerificationKey).join(' ') || undefined, keyOrigin };
  print(
    report.end({
      verdict,
      ...trusted,
      ...coverage,
      doubt,
      witness,
      leftOut: leftOut(parsed),
      failures,
      unlistedFailures,
    }),
  );
  if (verdict === 'unchecked' && !process.stdout.isTTY) note(doubt!);
  return statusOf[verdict];
}

/** What was found before an error still counts. */
async function check(
  parsed: Arguments,
  trust: ClusterTrust,
  findings: Findings,
  progress: ProgressBar,
): Promise<Partial<Coverage & ClusterCoverage>> {
  let source: RecordSource | undefined;
  try {
    source = await openSource(optionValue(parsed, 'directory'));
    const show = (share: number): void => progress.show(share);
    if (source.cluster) return await verifyCluster(source.cluster, trust, findings, show);
    const { keys, witnessed, nowUs } = trust;
    if (keys.length > 1) return { doubt: 'a single collector has one chain; give --verify-key once' };
    if (!witnessed || !('chains' in witnessed))
      return await verifyStore(source, { key: keys[0], witnessed, nowUs }, findings, show);
    findings.fail('witness', 'the witness file holds the chains of a cluster, but this is a single collector');
    return {};
  } catch (error) {
    if (codeOf(error) !== 'corrupt') return { doubt: messageOf(error) };
    findings.fail('record', messageOf(error));
    return {};
  } finally {
    await source?.close();
  }
}

/** One check covers one store. */
function leftOut(parsed: Arguments): string[] | undefined {
  const directory = optionValue(parsed, 'directory');
  const older = directory === undefined ? [] : olderGenerations(directory).map(({ folder }) => folder);
  const all = [...overriddenDirectories(parsed), ...older];
  return all.length > 0 ? all : undefined;
}

async function openSource(directory: string | undefined): Promise<RecordSource> {
  if (directory === undefined) {
    const connection = await (await import('../../client/session.ts')).connectToCollector();
    return (await import('../../../lib/verify/collector-source.ts')).openCollectorSource(connection);
  }
  return (await import('../../../lib/verify/copy-source.ts')).openCopySource(directory);
}

function chooseReport(parsed: Arguments): Report {
  const mode = optionValue(parsed, 'output') ?? 'short';
  if (mode === 'json') return jsonReport();
  if (mode === 'short') return textReport(hasOption(parsed, 'quiet'));
  throw usageError('--verify prints as -o short or -o json');
}

/** Never a key from the store or from the folder of -D: a forger would supply that too. */
function chooseKey(parsed: Arguments): { keys: Uint8Array[]; keyOrigin: Outcome['keyOrigin'] } {
  const given = [...new Set(optionValues(parsed, 'verify-key'))];
  if (given.length > 0) return { keys: given.map(parseVerificationKey), keyOrigin: 'given' };
  const pinned = loadIdentity(loginFolder())?.verificationKey;
  if (pinned === undefined && currentContext() !== defaultContext) throw unknownContext(currentContext());
  return pinned === undefined
    ? { keys: [], keyOrigin: 'none' }
    : { keys: [parseVerificationKey(pinned)], keyOrigin: 'pinned' };
}
