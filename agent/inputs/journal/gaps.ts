// These add the gap entry at once. `Intake.countLoss` may add it only after the position has moved past the loss.
import { eventFields, gapFields } from '../../../lib/formats/events.ts';
import type { Intake } from '../../input.ts';

export function addGap(intake: Intake, reason: string, entryCount: number): void {
  intake.addNow([...gapFields(reason, entryCount), ...intake.hostFields]);
}

/** For a loss that has no count of entries. */
export function addUncountedGap(intake: Intake, statement: string, reason: string): void {
  intake.addNow([...eventFields('gap', `${statement}: ${reason}`, { WAXLOG_REASON: reason }), ...intake.hostFields]);
}
