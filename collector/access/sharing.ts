import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import type { Role } from '../../lib/rpc/token.ts';
import type { AccessFact } from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { Facts } from './facts.ts';

export interface Enrolment {
  readonly name: string;
  readonly role: Role;
  /** None if the key is already enrolled in this role with this token. */
  readonly facts: readonly AccessFact[];
}

/** What an applicant would get if `claims` were granted first. It throws the refusal, and changes nothing. */
export type Application = (claims: Facts) => Enrolment;

/** How a registry reaches those of the other collectors in a cluster. */
export interface Sharing {
  /** False until this collector has once read what the others know. */
  readonly isInformed: boolean;
  tell(facts: readonly AccessFact[]): void;
  /** Resolves once it has read the other collectors' facts, and posted all that `tell` was given before the call. */
  sync(): Promise<void>;
  /** For what must work without ClickHouse too: it waits briefly, and never rejects. */
  trySync(): Promise<void>;
  /** Writes the enrolment once no other collector can give its name or its use of a token away. */
  enrol(application: Application): Promise<Enrolment>;
}

/** Call it after revoking `what`, so that the admin knows if it does not hold everywhere. */
export async function spreadRevocation(sharing: Sharing | undefined, what: string): Promise<void> {
  await sharing?.sync().catch((error: unknown) => {
    const cause = `${what} is revoked on this collector, but the others cannot be told yet (${messageOf(error)})`;
    throw new WaxlogError('failed', `${cause}; they will be when that is fixed, or revoke it on each`);
  });
}

export function needsClickHouse(action: string, error: unknown): WaxlogError {
  return new WaxlogError('unavailable', `${action} needs ClickHouse: ${messageOf(error)}`);
}
