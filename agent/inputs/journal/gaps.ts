// Not `countLoss`, whose entry may come later than the position that passes over the loss.
import { eventFields, gapFields } from '../../../lib/formats/events.ts';
import type { Intake } from '../../input.ts';

export function addGap(intake: Intake, reason: string, entryCount: number): void {
  intake.addNow([...gapFields(reason, entryCount), ...intake.hostFields]);
}

/** For a loss that has no count of entries. */
export function addVagueGap(intake: Intake, statement: string, reason: string): void {
  intake.addNow([...eventFields('gap', `${statement}: ${reason}`, { WAXLOG_REASON: reason }), ...intake.hostFields]);
}
