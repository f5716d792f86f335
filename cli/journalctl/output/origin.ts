import { type Bytes, bytesToBuffer } from '../../../lib/base/bytes.ts';
import type { OutputOptions } from './options.ts';
import { beforeNul, escapeInline, isPrintable, longValueBytes } from './printable.ts';

export const originNames = [
  '_HOSTNAME',
  '_SYSTEMD_UNIT',
  '_SYSTEMD_USER_UNIT',
  'SYSLOG_IDENTIFIER',
  '_COMM',
  '_PID',
  'SYSLOG_PID',
] as const;

type OriginName = (typeof originNames)[number];

export interface Origin {
  readonly bytes: Uint8Array;
  /** What later lines are indented by. journalctl skips `unknown`, and counts a user unit as long as its system unit. */
  readonly width: number;
}

/** What stands between time and message: ` host sshd[812]: `. A value that is long or unprintable is skipped. */
export function describeOrigin(valueOf: (name: OriginName) => Bytes | undefined, options: OutputOptions): Origin {
  const host = options.hostname ? displayable(valueOf('_HOSTNAME'), options) : undefined;
  const withUnit = options.mode === 'with-unit';
  const unit = withUnit ? displayable(valueOf('_SYSTEMD_UNIT'), options) : undefined;
  const userUnit = withUnit ? displayable(valueOf('_SYSTEMD_USER_UNIT'), options) : undefined;
  const units = unit === undefined || userUnit === undefined ? (unit ?? userUnit) : `${unit}/${userUnit}`;
  const writer = units ?? displayable(valueOf('SYSLOG_IDENTIFIER'), options) ?? displayable(valueOf('_COMM'), options);
  const pid = displayable(valueOf('_PID'), options) ?? displayable(valueOf('SYSLOG_PID'), options);
  const whole = joinOrigin(host, writer, pid);
  const text = options.all
    ? joinOrigin(host && beforeNul(host), writer && beforeNul(writer), pid && beforeNul(pid))
    : whole;
  const skipped = writer === undefined ? ' unknown'.length : 0;
  const miscounted = userUnit === undefined ? 0 : userUnit.length - (unit?.length ?? 0);
  return { bytes: bytesToBuffer(text as Bytes), width: whole.length - skipped - miscounted };
}

function displayable(value: Bytes | undefined, { all }: OutputOptions): string | undefined {
  if (value === undefined || all) return value;
  return value.length < longValueBytes && isPrintable(value) ? escapeInline(value) : undefined;
}

function joinOrigin(host: string | undefined, writer: string | undefined, pid: string | undefined): string {
  return `${host === undefined ? '' : ` ${host}`} ${writer ?? 'unknown'}${pid === undefined ? '' : `[${pid}]`}: `;
}
