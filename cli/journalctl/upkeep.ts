import { quote } from '../../lib/base/error.ts';
import { formatSize, formatTime, parseSizeBytes, parseSpanUs } from '../../lib/base/units.ts';
import { type Arguments, hasOption, optionValue, usageError } from '../../lib/os/options.ts';
import { parseCount } from '../../lib/selection/option-values.ts';
import { note } from './note.ts';
import { filterOptionSpecs, sourceOptionSpecs } from './option-specs.ts';

interface Bounds {
  readonly maxBytes?: number;
  readonly maxAgeUs?: number;
  readonly maxSegments?: number;
}

const vacuumOptions = ['vacuum-size', 'vacuum-time', 'vacuum-files'];

/** Does all that is asked, in the order in which each step helps the next: sync, pack, rotate, vacuum. */
export async function runUpkeep(parsed: Arguments): Promise<number> {
  const given = (name: string): boolean => hasOption(parsed, name);
  const bounds = readBounds(parsed);
  refuseNarrowing(parsed);
  if (given('sync') || given('flush')) await (await import('../client/sync.ts')).syncJournal();
  if (given('flush')) await (await import('../client/upkeep.ts')).pack();
  if (given('rotate')) await (await import('../client/upkeep.ts')).rotate();
  if (vacuumOptions.some(given)) await runVacuum(bounds, given('quiet'));
  return 0;
}

/** Refuses filters: `-u nginx --vacuum-time=1d` looks as if it spared other units, but would delete them too. */
function refuseNarrowing(parsed: Arguments): void {
  const offline = ['directory', 'file', 'root'].find((name) => hasOption(parsed, name));
  if (offline) throw usageError(`--${offline} only reads; for upkeep, start the collector and leave --${offline} out`);
  if (!vacuumOptions.some((name) => hasOption(parsed, name))) return;
  const narrowing = [...sourceOptionSpecs, ...filterOptionSpecs].find(
    ({ name }) => name !== 'merge' && hasOption(parsed, name),
  );
  if (narrowing)
    throw usageError(
      `a vacuum removes the oldest entries of all hosts and units, so --${narrowing.name} cannot narrow it`,
    );
}

function readBounds(parsed: Arguments): Bounds {
  const read = (name: string, parse: (text: string) => number | undefined, example: string): number | undefined => {
    const text = optionValue(parsed, name) ?? '0';
    const bound = parse(text);
    if (bound === undefined) throw usageError(`--${name} takes a value such as ${example}, not ${quote(text)}`);
    // As in journalctl, 0 sets no bound.
    return bound || undefined;
  };
  return {
    maxBytes: read('vacuum-size', parseSizeBytes, '500M'),
    maxAgeUs: read('vacuum-time', parseSpanUs, '2weeks'),
    maxSegments: read('vacuum-files', parseCount, '10'),
  };
}

async function runVacuum(bounds: Bounds, quiet: boolean): Promise<void> {
  const { vacuum } = await import('../client/upkeep.ts');
  const { removedSegments, removedEntries, freedBytes, heldUntilUs } = await vacuum(bounds);
  const removed = `entries: ${removedEntries}, segments: ${removedSegments}`;
  if (!quiet) console.error(`Vacuuming done, freed ${formatSize(freedBytes)} of archived journals (${removed}).`);
  if (heldUntilUs !== undefined) note(`the minimum retention keeps the next segment until ${formatTime(heldUntilUs)}`);
  else if (removedSegments === 0 && !quiet) {
    note('only closed segments go, whole and oldest first; --rotate closes the open one, and --header lists them');
  }
}
