import { readFileSync, readlinkSync } from 'node:fs';
import { type Bytes, detachBytes } from '../lib/base/bytes.ts';
import { kibibyte } from '../lib/base/limits.ts';
import type { Field } from '../lib/formats/entry.ts';

/** The kernel allows megabytes, and every entry would carry them. */
const maxCommandLineBytes = 64 * kibibyte;
const unsetAuditId = '4294967295';

/** Undefined if the process has exited, or hides the file from us. */
export function readProcFile(pid: number, name: string): string | undefined {
  return attempt(() => readFileSync(`/proc/${pid}/${name}`, 'latin1'));
}

/** The trusted fields that journald reads from /proc, for whichever process has `pid` now. */
export function readProcFields(pid: number): Field[] {
  const read = (name: string): string | undefined => readProcFile(pid, name);
  const readAuditId = (name: string): string | undefined => [read(name)].find((id) => id !== unsetAuditId);
  const cgroups = read('cgroup') ?? '';
  const cgroup = (/^\d+:name=systemd:(.*)$/m.exec(cgroups) ?? /^0::(.*)$/m.exec(cgroups))?.[1];
  const fields = presentFields({
    _COMM: read('comm')?.replace(/\n$/, ''),
    _EXE: readLink(`/proc/${pid}/exe`)?.replace(/ \(deleted\)$/, ''),
    _CMDLINE: commandLine(read('cmdline') ?? ''),
    _CAP_EFFECTIVE: /^CapEff:\s*0*([0-9a-f]+)$/m.exec(read('status') ?? '')?.[1],
    _SELINUX_CONTEXT: read('attr/current')?.replace(/\0+$/, ''),
    _AUDIT_SESSION: readAuditId('sessionid'),
    _AUDIT_LOGINUID: readAuditId('loginuid'),
  });
  return [...fields, ...cgroupFields(cgroup)];
}

/** systemd's units and slices, which it spells out in a cgroup's path. The root cgroup tells nothing. */
export function cgroupFields(path: string | undefined, runDirectory = '/run'): Field[] {
  if (path === undefined || path === '/') return [];
  const system = splitAtUnit(path.split('/').filter(Boolean));
  const hasUserManager = /^user@\d+\.service$|^session-.+\.scope$/.test(system.unit ?? '');
  const user = hasUserManager ? splitAtUnit(system.rest) : undefined;
  const ownerUid = /^user-(\d+)\.slice$/.exec(system.slice)?.[1];
  return presentFields({
    _SYSTEMD_CGROUP: path,
    _SYSTEMD_SESSION: /^session-(.+)\.scope$/.exec(system.unit ?? '')?.[1],
    _SYSTEMD_OWNER_UID: ownerUid,
    _SYSTEMD_UNIT: system.unit,
    _SYSTEMD_USER_UNIT: user?.unit,
    _SYSTEMD_SLICE: system.slice,
    _SYSTEMD_USER_SLICE: user?.slice,
    _SYSTEMD_INVOCATION_ID: user?.unit
      ? invocationId(`${runDirectory}/user/${ownerUid}`, user.unit)
      : system.unit && invocationId(runDirectory, system.unit),
  });
}

/** A service manager publishes it as the target of a link. */
function invocationId(runDirectory: string, unit: string): string | undefined {
  return /^[0-9a-f]{32}$/.exec(readLink(`${runDirectory}/systemd/units/invocation:${unit}`) ?? '')?.[0];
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
  return detachBytes(words.map((word) => (needsQuotes.test(word) ? `"${escapeWord(word)}"` : word)).join(' ') as Bytes);
}

function escapeWord(word: string): string {
  return word.replace(/["\\`$]/g, '\\$&').replace(/[\x00-\x1f\x7f]/g, (control) => {
    const code = control.charCodeAt(0);
    return `\\${'abtnvfr'[code - 7] ?? code.toString(8).padStart(3, '0')}`;
  });
}

function presentFields(values: Record<string, string | undefined>): Field[] {
  return Object.entries(values).flatMap(([name, value]) => (value ? { name, value: value as Bytes } : []));
}

function readLink(path: string): string | undefined {
  return attempt(() => readlinkSync(path, 'latin1'));
}

function attempt(read: () => string): string | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
