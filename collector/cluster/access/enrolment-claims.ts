import { Facts } from '../../access/facts.ts';
import type { Registry } from '../../access/registry.ts';
import type { Application, Enrolment } from '../../access/sharing.ts';
import type { Peer } from './replication.ts';

/**
 * A claim is a name or token use that a collector is about to give out. One this old counts as granted, since its
 * author has died or lost ClickHouse and may have granted it.
 */
const settledAfterMs = 5000;
const maxClaimants = 256;

export interface Applicant {
  readonly application: Application;
  readonly grant: (enrolment: Enrolment) => void;
  readonly refuse: (error: Error) => void;
}

export interface ClaimBoard {
  /** Brings the registry up to date, and resolves to each other collector's latest AccessHead. */
  read(): Promise<readonly Peer[]>;
  post(claims: Enrolment['facts']): Promise<void>;
  readonly isHeadShown: boolean;
}

/**
 * Posts this collector's claims, reads the others', and grants those without a conflict. Of two collectors that claim
 * one thing, at least one sees the other and backs off. Retry applicants that get no answer, after a random pause.
 */
export async function enrolTogether(
  applicants: readonly Applicant[],
  registry: Registry,
  board: ClaimBoard,
): Promise<void> {
  const claimed = plan(applicants, await board.read());
  if (claimed.size === 0) return;
  await board.post([...claimed.values()].flatMap(({ facts }) => facts));
  const peers = await board.read();
  // A replica that lacks this collector's claim may lack a conflicting one too.
  const unopposed = board.isHeadShown ? [...plan([...claimed.keys()], peers)] : [];
  const won = unopposed.filter(([applicant, { name }]) => name === claimed.get(applicant)!.name);
  await registry
    .write(() => ({ facts: won.flatMap(([, { facts }]) => facts) }))
    .catch((error: Error) => won.splice(0).forEach(([{ refuse }]) => refuse(error)));
  // If this fails, the claims stand in for what was granted.
  await board.post([]).finally(() => won.forEach(([{ grant }, enrolment]) => grant(enrolment)));
}

/** Answers those who need no claim, and leaves out those whose answer depends on a claim that may be withdrawn. */
function plan(applicants: readonly Applicant[], peers: readonly Peer[]): Map<Applicant, Enrolment> {
  const claimsOf = (some: readonly Peer[]): Facts => new Facts(some.flatMap(({ head }) => head.claims));
  const settled = claimsOf(peers.filter(({ postedAtMs }) => performance.now() - postedAtMs >= settledAfterMs));
  const all = claimsOf(peers);
  const planned = new Map<Applicant, Enrolment>();
  for (const applicant of applicants) {
    try {
      const enrolment = applicant.application(settled);
      if (enrolment.facts.length === 0) applicant.grant(enrolment);
      else if (planned.size < maxClaimants && nameAfter(all, applicant) === enrolment.name) {
        planned.set(applicant, enrolment);
        for (const fact of enrolment.facts) for (const claims of [settled, all]) claims.put(fact);
      }
    } catch (error) {
      applicant.refuse(error as Error);
    }
  }
  return planned;
}

function nameAfter(claims: Facts, { application }: Applicant): string | undefined {
  try {
    return application(claims).name;
  } catch {
    return undefined;
  }
}
