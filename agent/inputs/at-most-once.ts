import type { Intake } from '../input.ts';
import type { HasShares } from '../shares.ts';

/**
 * The intake for inputs whose senders never resend, such as syslog. If the agent exits while it cannot write to the
 * spool, the next run reports what was added here as lost.
 */
export type AtMostOnceIntake = HasShares &
  Pick<Intake, 'hostFields' | 'hasRoom' | 'room' | 'addNow' | 'addEntry' | 'countLoss'>;
