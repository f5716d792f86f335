import type { Bytes } from '../../../proto/bytes.ts';
import type { OutputOptions } from './options.ts';
import { beforeNul, isPrintable, longValueBytes } from './text.ts';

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
  /** Bytes, as latin1. */
  readonly text: string;
  /** What later lines are indented by. journalctl skips `unknown`, and counts a user unit as long as its system unit. */
  readonly width: number;
}

/** What stands between time and message: ` host sshd[812]: `. A value that is long or unprintable is passed over. */
export function describeOrigin(valueOf: (name: OriginName) => Bytes | undefined, options: OutputOptions): Origin {
  const shown = (name: OriginName): string | undefined => {
    const value = valueOf(name);
    return value === undefined || options.all || (value.length < longValueBytes && isPrintable(value))
      ? value
      : undefined;
  };
  const host = options.hostname ? shown('_HOSTNAME') : undefined;
  const [unit, userUnit] = options.mode === 'with-unit' ? [shown('_SYSTEMD_UNIT'), shown('_SYSTEMD_USER_UNIT')] : [];
  const units = unit === undefined || userUnit === undefined ? (unit ?? userUnit) : `${unit}/${userUnit}`;
  const writer = units ?? shown('SYSLOG_IDENTIFIER') ?? shown('_COMM');
  const pid = shown('_PID') ?? shown('SYSLOG_PID');
  const pieces = [
    ...(host === undefined ? [] : [' ', host]),
    ' ',
    writer ?? 'unknown',
    ...(pid === undefined ? [] : ['[', pid, ']']),
    ': ',
  ];
  const text = pieces.join('');
  const skipped = writer === undefined ? ' unknown'.length : 0;
  const miscounted = userUnit === undefined ? 0 : userUnit.length - (unit?.length ?? 0);
  return { text: options.all ? pieces.map(beforeNul).join('') : text, width: text.length - skipped - miscounted };
}
