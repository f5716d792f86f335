import { escapeControls } from '../../../lib/base/error.ts';
import { formatJson } from '../../../lib/base/json.ts';
import { formatTime } from '../../../lib/base/units.ts';
import type { ClusterCoverage } from '../../../lib/verify/cluster/cluster.ts';
import type { Extent, Failure, JournalEvent } from '../../../lib/verify/findings.ts';
import type { Coverage } from '../../../lib/verify/verify.ts';

export type Verdict = 'intact' | 'consistent' | 'mismatch' | 'unchecked';

export interface Outcome extends Partial<Coverage>, Partial<ClusterCoverage> {
  readonly verdict: Verdict;
  readonly key?: string;
  readonly keyOrigin: 'given' | 'pinned' | 'none';
  readonly witness?: 'created' | 'updated' | 'unchanged';
  /** What -D names beside the store that was checked. */
  readonly leftOut?: readonly string[];
  readonly failures: readonly Failure[];
  readonly unlistedFailures: number;
}

/** Turns events into text as they come, and then the outcome. */
export interface Report {
  event(event: JournalEvent): string;
  end(outcome: Outcome): string;
}

/** One object, written piece by piece so that no number of events fills the memory. */
export function jsonReport(): Report {
  let hasEvents = false;
  const opening = '{"events":[';
  return {
    event(event) {
      const lead = hasEvents ? ',' : opening;
      hasEvents = true;
      return lead + formatJson(event);
    },
    end: (outcome) => `${hasEvents ? '' : opening}],${formatJson(outcome).slice(1)}\n`,
  };
}

/** If `quiet`, it tells only what is wrong, and what a pass does not cover. */
export function textReport(quiet: boolean): Report {
  return {
    event(event) {
      const extent = describeExtent(event);
      return quiet
        ? ''
        : line(
            `${formatTime(event.timeUs)}  ${chainLabel(event)}${event.kind}: ${event.message}${extent && ` ${extent}`}`,
          );
    },
    end(outcome) {
      const facts = (quiet ? uncoveredLines(outcome) : factLines(outcome))
        .concat((outcome.leftOut ?? []).map((place) => ['Left out', `${place}; name it alone with -D to check it`]))
        .map(([label, text]) => `${`${label}:`.padEnd(10)}${text}`);
      const verdict = quiet && outcome.verdict === 'intact' ? [] : [verdictLine(outcome)];
      return [...facts, ...failureLines(outcome), ...verdict].map(line).join('');
    },
  };
}

function line(text: string): string {
  return `${escapeControls(text)}\n`;
}

function factLines(outcome: Outcome): [label: string, text: string][] {
  const { journalId, key, keyOrigin, chains = [], witness } = outcome;
  const lines: [string, string][] = [];
  if (journalId) lines.push(['Journal', journalId]);
  lines.push(['Key', key ? `${key} (${keyOrigin === 'pinned' ? 'pinned at login' : 'given'})` : 'none']);
  lines.push(...sealLines(outcome));
  for (const chain of chains)
    lines.push(['Journal', `${chain.journalId} of ${chain.name}`], ...sealLines(chain, chain.end));
  if (witness) lines.push(['Witness', `file ${witness}`]);
  return lines;
}

function uncoveredLines({ chains, ...own }: Outcome): [label: string, text: string][] {
  return (chains ?? [{ unsealed: own.unsealed, journalId: undefined }]).flatMap((chain) =>
    chain.unsealed ? [['Unsealed', chainLabel(chain) + describeUnsealed(chain.unsealed)]] : [],
  );
}

function describeUnsealed(unsealed: Extent): string {
  return `${describeExtent(unsealed)}, which can carry any text and any date`;
}

function sealLines(
  { sealed, vacuumedEntries, unsealed, isFresh }: Partial<Coverage>,
  end?: string,
): [string, string][] {
  if (!sealed) return [];
  const kept = describeExtent({ firstEntry: (vacuumedEntries ?? 0) + 1, lastEntry: sealed.entryCount });
  const staleness = end ? `no, its collector is ${end}` : 'not shown; later seals may have been cut';
  return [
    ['Sealed', `${kept || 'no entries'}, through ${formatTime(sealed.timeUs)} (seal ${sealed.seal})`],
    ['Unsealed', unsealed ? describeExtent(unsealed) : 'no entries'],
    ['Fresh', isFresh ? "yes, a seal holds this check's nonce" : staleness],
  ];
}

function chainLabel({ journalId }: { readonly journalId?: string }): string {
  return journalId === undefined ? '' : `journal ${journalId.slice(0, 12)}: `;
}

export function failureLine(failure: Failure): string {
  return chainLabel(failure) + [describeExtent(failure), failure.message].filter(Boolean).join(': ');
}

function failureLines({ failures, unlistedFailures }: Outcome): string[] {
  const lines = failures.map((failure) => `FAIL: ${failureLine(failure)}`);
  return unlistedFailures > 0 ? [...lines, `FAIL: ${unlistedFailures} more faults are not listed`] : lines;
}

function verdictLine({ verdict, doubt, chains, ...own }: Outcome): string {
  const unsealed = own.unsealed ?? chains?.find((chain) => chain.unsealed);
  return {
    intact: `PASS: the journal is intact${unsealed ? ' through its last seal; the unsealed entries have no guarantee' : ''}`,
    consistent: 'PASS: only consistency was checked, which a forger can achieve; give --verify-key, or log in',
    mismatch: `FAIL: the journal does not match what was sealed${doubt ? `, and the check is incomplete: ${doubt}` : ''}`,
    unchecked: `UNKNOWN: could not check: ${doubt}`,
  }[verdict];
}

/** Empty if there are no entries in it. */
function describeExtent({ firstEntry, lastEntry, sinceUs, untilUs }: Partial<Extent>): string {
  if (firstEntry === undefined || lastEntry === undefined || lastEntry < firstEntry) return '';
  const entries = firstEntry === lastEntry ? `entry ${firstEntry}` : `entries ${firstEntry} to ${lastEntry}`;
  if (untilUs === undefined) return entries;
  return `${entries} (stored ${sinceUs === undefined ? 'by' : `${formatTime(sinceUs)} to`} ${formatTime(untilUs)})`;
}
