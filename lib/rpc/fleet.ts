import type { MemberInfo } from '../../proto/gen/waxlog/v1/fleet_pb.ts';
import { optionalNumber } from '../base/numbers.ts';
import { type Role, roleOfNumber } from './token.ts';

/** Keeps 1,000 idle agents to 67 small calls a second. */
export const reportIntervalMs = 15_000;
/** Eight missed reports: longer than a restart, or than the longest pause between tries to connect. */
export const silencePeriods = 8;
export const maxAlarmLength = 1000;

/** A row of the agents table, as plain data. What is not known is left out. */
export interface MemberRow {
  readonly name: string;
  readonly role: Role;
  /** Only an agent that has reported can be `silent`. Others who are out of contact are `away`. */
  readonly state: 'active' | 'silent' | 'away';
  readonly host?: string;
  readonly version?: string;
  readonly address?: string;
  readonly lastContactUs?: number;
  readonly backlogBytes?: number;
  readonly spoolLimitBytes?: number;
  readonly entriesPerSecond: number;
  /** Since the agent started. */
  readonly losses?: number;
  readonly lostEntries?: number;
  readonly certificateExpiresAtUs?: number;
  readonly witnessAlarm?: string;
}

export function memberRow({ name, role, contact, active, entriesPerSecond }: MemberInfo): MemberRow {
  const report = contact?.report;
  return {
    name,
    role: roleOfNumber(role)!,
    state: contact?.silent ? 'silent' : active ? 'active' : 'away',
    host: report?.host,
    version: report?.version,
    address: contact?.address,
    lastContactUs: optionalNumber(contact?.atUs),
    backlogBytes: optionalNumber(report?.backlogBytes),
    spoolLimitBytes: optionalNumber(report?.spoolLimitBytes),
    entriesPerSecond,
    losses: optionalNumber(report?.losses),
    lostEntries: optionalNumber(report?.lostEntries),
    certificateExpiresAtUs: optionalNumber(contact?.certificateExpiresAtUs),
    witnessAlarm: report?.alarm || undefined,
  };
}
