import { readFileSync, readlinkSync } from 'node:fs';
import type { Bytes } from '../proto/bytes.ts';
import type { Field } from '../proto/entry.ts';
import { kibibyte } from '../proto/limits.ts';

/** Who the kernel says is at the other end of a socket. */
export interface Credentials {
  /** 0 if the process lies outside the agent's PID namespace. */
  readonly pid: number;
  readonly uid: number;
  readonly gid: number;
}

const maxCommandLineBytes = 64 * kibibyte;
const unsetAuditId = '4294967295';

/** The trusted fields that journald gives a process. Only the ids are left if it has already exited. */
export function processFields({ pid, uid, gid }: Credentials): Field[] {
  const read = (name: string): string | undefined => attempt(() => readFileSync(`/proc/${pid}/${name}`, 'latin1'));
  const readAuditId = (name: string): string | undefined => [read(name)].find((id) => id !== unsetAuditId);
  return Object.entries({
    _PID: pid > 0 ? String(pid) : undefined,
    _UID: String(uid),
    _GID: String(gid),
    _COMM: read('comm')?.replace(/\n$/, ''),
    _EXE: attempt(() => readlinkSync(`/proc/${pid}/exe`, 'latin1'))?.replace(/ \(deleted\)$/, ''),
    _CMDLINE: commandLine(read('cmdline') ?? ''),
    _CAP_EFFECTIVE: /^CapEff:\s*0*([0-9a-f]+)$/m.exec(read('status') ?? '')?.[1],
    _SELINUX_CONTEXT: read('attr/current')?.replace(/\0+$/, ''),
    _AUDIT_SESSION: readAuditId('sessionid'),
    _AUDIT_LOGINUID: readAuditId('loginuid'),
    ...cgroupValues(read('cgroup') ?? ''),
  }).flatMap(([name, value]) => (value ? { name, value: value as Bytes } : []));
}

/** Reads systemd's units and slices from the text of /proc/PID/cgroup. */
export function cgroupValues(cgroupFile: string): Record<string, string | undefined> {
  const path = (/^\d+:name=systemd:(.*)$/m.exec(cgroupFile) ?? /^0::(.*)$/m.exec(cgroupFile))?.[1];
  if (path === undefined) return {};
  const system = splitAtUnit(path.split('/').filter(Boolean));
  const hasUserManager = /^user@\d+\.service$|^session-.+\.scope$/.test(system.unit ?? '');
  const user = hasUserManager ? splitAtUnit(system.rest) : undefined;
  return {
    _SYSTEMD_CGROUP: path,
    _SYSTEMD_SESSION: /^session-(.+)\.scope$/.exec(system.unit ?? '')?.[1],
    _SYSTEMD_OWNER_UID: /^user-(\d+)\.slice$/.exec(system.slice)?.[1],
    _SYSTEMD_UNIT: system.unit,
    _SYSTEMD_USER_UNIT: user?.unit,
    _SYSTEMD_SLICE: system.slice,
    _SYSTEMD_USER_SLICE: user?.slice,
  };
}

function splitAtUnit(names: string[]): { slice: string; unit?: string; rest: string[] } {
  const depth = [...names, ''].findIndex((name) => !name.endsWith('.slice'));
  const unit = /^_?(.+\.(service|scope|socket|mount|swap))$/.exec(names[depth] ?? '')?.[1];
  return { slice: names[depth - 1] ?? '-.slice', unit, rest: names.slice(depth + 1) };
}

/** Quotes arguments as journald does, so that their boundaries stay visible. */
function commandLine(cmdlineFile: string): string {
  const words = cmdlineFile.slice(0, maxCommandLineBytes).replace(/\0+$/, '').split('\0');
  if (words.length === 1 && words[0] === '') return '';
  const needsQuotes = /^$|[\x00-\x20\x7f"\\`$*?['()<>|&;!]/;
  return words.map((word) => (needsQuotes.test(word) ? `"${escapeWord(word)}"` : word)).join(' ');
}

function escapeWord(word: string): string {
  return word.replace(/["\\`$]/g, '\\$&').replace(/[\x00-\x1f\x7f]/g, (control) => {
    const code = control.charCodeAt(0);
    return `\\${'abtnvfr'[code - 7] ?? code.toString(8).padStart(3, '0')}`;
  });
}

function attempt(read: () => string): string | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
