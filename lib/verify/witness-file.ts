import { resolve } from 'node:path';
import { toHex } from '../base/bytes.ts';
import { messageOf, WaxlogError } from '../base/error.ts';
import { formatJson, parseJson } from '../base/json.ts';
import { formatTime } from '../base/units.ts';
import { readTextFile, realDisk, replaceFile } from '../os/disk.ts';
import type { OpenedSeal } from '../seal/seal.ts';

/** A checkpoint: what a witness file holds of a seal, as JSON. The hash alone decides; the rest explains a failure. */
export interface Checkpoint {
  readonly seal: number;
  readonly hash: string;
  readonly entryCount: number;
  readonly timeUs: number;
}

/** A single collector's seal, or on a cluster one for each journal id. */
export type Witnessed = Checkpoint | { readonly chains: Readonly<Record<string, Checkpoint>> };

export function checkpointOf({ body, hash }: OpenedSeal): Checkpoint {
  const seal = Number(body.number);
  const entryCount = Number(body.entryCount);
  const timeUs = Number(body.windowEndUs);
  return { seal, hash: toHex(hash), entryCount, timeUs };
}

/** Rule 12. `found` is the journal's seal of the witnessed number. */
export function witnessFault(witnessed: Checkpoint, found?: OpenedSeal, last?: OpenedSeal): string | undefined {
  if (found && toHex(found.hash) === witnessed.hash) return undefined;
  const { seal, entryCount, timeUs } = witnessed;
  const seen = `the witness file holds seal ${seal} of ${formatTime(timeUs)}, over ${entryCount} entries`;
  if (found) return `${seen}, but the journal has another seal ${seal}: it was rolled back and went on, or replaced`;
  return `${seen}, but the journal lacks it${last ? ` and ends at seal ${last.body.number}` : ''}: it was rolled back`;
}

/** Resolves to undefined if there is no such file yet, or it is as empty as mktemp leaves it. */
export async function readWitnessFile(path: string): Promise<Witnessed | undefined> {
  const text = await readTextFile(realDisk, path).catch((error: unknown) => {
    throw new WaxlogError('failed', `cannot read the witness file ${path}: ${messageOf(error)}`);
  });
  if (!text?.trim()) return undefined;
  try {
    const witnessed = parseJson(text.trim()) as Witnessed;
    const checkpoints = 'chains' in witnessed ? Object.values(witnessed.chains) : [witnessed];
    if (checkpoints.length > 0 && checkpoints.every(isCheckpoint)) return witnessed;
  } catch {
    // Reported below, like JSON of the wrong shape.
  }
  throw new WaxlogError('invalid', `${path} is not a witness file; restore it, or name a file that does not exist yet`);
}

function isCheckpoint({ seal, entryCount, timeUs, hash }: Checkpoint): boolean {
  return [seal, entryCount, timeUs].every(Number.isSafeInteger) && /^[0-9a-f]{64}$/.test(hash);
}

export async function writeWitnessFile(path: string, witnessed: Witnessed): Promise<void> {
  await replaceFile(realDisk, resolve(path), `${formatJson(witnessed)}\n`).catch((error: unknown) => {
    throw new WaxlogError(
      'failed',
      `nothing failed, but cannot write the witness file ${path} (${messageOf(error).split(',')[0]})`,
    );
  });
}
