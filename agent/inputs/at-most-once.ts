import type { Intake } from '../input.ts';
import type { HasShares } from '../shares.ts';

/**
 * The intake of an input whose senders never repeat an entry. If the agent ends while it cannot write to the spool, the
 * next run counts what was added and lost here.
 */
export type AtMostOnceIntake = HasShares &
  Pick<Intake, 'hostFields' | 'hasRoom' | 'room' | 'addNow' | 'addEntry' | 'countLoss'>;
