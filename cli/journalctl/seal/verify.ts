import { nowUs } from '../../../platform/clock.ts';
import { loadIdentity } from '../../../platform/identity.ts';
import { codeOf, messageOf } from '../../../proto/error.ts';
import { formatVerificationKey, parseVerificationKey } from '../../../proto/seal/seal.ts';
import { currentContext, defaultContext, loginFolder, unknownContext } from '../../client/contexts.ts';
import { type Arguments, hasOption, optionValue, usageError } from '../../options.ts';
import { Findings } from '../../verify/findings.ts';
import { ProgressBar } from '../../progress.ts';
import type { RecordSource } from '../../verify/records.ts';
import { jsonReport, type Outcome, type Report, textReport, type Verdict } from '../../verify/report.ts';
import { type Coverage, type Trust, verifyStore } from '../../verify/verify.ts';
import { readWitnessFile, writeWitnessFile } from '../../verify/witness-file.ts';
import { note } from '../session.ts';

const statusOf: Record<Verdict, number> = { intact: 0, consistent: 0, mismatch: 1, unchecked: 2 };

export async function runVerify(parsed: Arguments): Promise<number> {
  const report = chooseReport(parsed);
  const { key, keyOrigin } = await chooseKey(parsed);
  const witnessPath = optionValue(parsed, 'witness');
  const witnessed = witnessPath === undefined ? undefined : await readWitnessFile(witnessPath);
  const progress = new ProgressBar(hasOption(parsed, 'quiet'));
  const print = (text: string): void => void (progress.clear(), process.stdout.write(text));
  const findings = new Findings((event) => print(report.event(event)));

  const coverage = await check(parsed, { key, witnessed, nowUs: nowUs() }, findings, progress);
  let witness: Outcome['witness'] = witnessPath === undefined ? undefined : 'unchanged';
  let { doubt } = coverage;
  if (witnessPath !== undefined && coverage.sealed && findings.failures.length === 0 && !doubt) {
    doubt = await writeWitnessFile(witnessPath, coverage.sealed).then(() => undefined, messageOf);
    if (!doubt) witness = witnessed ? 'updated' : 'created';
  }

  const { failures, unlistedCount: unlistedFailures } = findings;
  const verdict = failures.length > 0 ? 'mismatch' : doubt ? 'unchecked' : key ? 'intact' : 'consistent';
  const trusted = { key: key && formatVerificationKey(key), keyOrigin };
  print(report.end({ verdict, ...trusted, ...coverage, doubt, witness, failures, unlistedFailures }));
  if (verdict === 'unchecked' && !process.stdout.isTTY) note(doubt!);
  return statusOf[verdict];
}

/** What was found before an error still counts. */
async function check(
  parsed: Arguments,
  trust: Trust,
  findings: Findings,
  progress: ProgressBar,
): Promise<Partial<Coverage>> {
  let source: RecordSource | undefined;
  try {
    source = await openSource(optionValue(parsed, 'directory'));
    return await verifyStore(source, trust, findings, (share) => progress.show(share));
  } catch (error) {
    if (codeOf(error) !== 'corrupt') return { doubt: messageOf(error) };
    findings.fail('record', messageOf(error));
    return {};
  } finally {
    await source?.close();
  }
}

async function openSource(directory: string | undefined): Promise<RecordSource> {
  if (directory === undefined) return (await import('../../verify/collector-source.ts')).openCollectorSource();
  return (await import('../../verify/copy-source.ts')).openCopySource(directory);
}

function chooseReport(parsed: Arguments): Report {
  const mode = optionValue(parsed, 'output') ?? 'short';
  if (mode === 'json') return jsonReport();
  if (mode === 'short') return textReport(hasOption(parsed, 'quiet'));
  throw usageError('--verify prints as -o short or -o json');
}

/** Never a key from the store or from the folder of -D: a forger would supply that too. */
async function chooseKey(parsed: Arguments): Promise<{ key?: Uint8Array; keyOrigin: Outcome['keyOrigin'] }> {
  const given = optionValue(parsed, 'verify-key');
  if (given !== undefined) return { key: parseVerificationKey(given), keyOrigin: 'given' };
  const pinned = (await loadIdentity(loginFolder()))?.verificationKey;
  if (pinned === undefined && currentContext() !== defaultContext) throw unknownContext(currentContext());
  return pinned === undefined ? { keyOrigin: 'none' } : { key: parseVerificationKey(pinned), keyOrigin: 'pinned' };
}
