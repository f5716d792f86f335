import { millisecondUs, secondUs } from '../lib/base/units.ts';
import { type Field, fieldValue, textField } from '../lib/formats/entry.ts';
import { nowUs } from '../lib/os/clock.ts';
import { libc } from '../lib/os/libc.ts';
import { cgroupPath, inspectPidfd } from '../lib/os/pidfd.ts';
import { cgroupFields, readProcFields, readProcFile } from './proc-files.ts';

/** Who the kernel says is at the other end of a socket. */
export interface Credentials {
  /** 0 if the process lies outside the agent's PID namespace. */
  readonly pid: number;
  readonly uid: number;
  readonly gid: number;
  /** When the process had `pid`; the default is now. */
  readonly sentUs?: number;
  readonly pidfd?: number;
}

/** What /proc/PID/stat shows of a process: enough to notice a reused pid or an exec. */
interface ProcessStat {
  readonly startTicks: number;
  readonly startedUs: number;
  /** Changes when the process runs another program or renames itself. */
  readonly program: string;
  readonly isExiting: boolean;
}

interface CachedProcess {
  readonly stat: ProcessStat;
  readonly serial?: bigint;
  readonly fields: readonly Field[];
  readonly readUs: number;
  seenUs: number;
}

/** The unit of start times. The kernel takes far longer than this to go round all pids and reuse one. */
const tickUs = 10 * millisecondUs;
/** A process may move to another cgroup or drop capabilities, and /proc/PID/stat does not show it. */
const maxAgeUs = secondUs;
/** More processes than log within one second on a busy machine. */
const maxKnownProcesses = 512;

const clockGettime = libc.func('int clock_gettime(int clock, _Out_ long *time)') as (
  id: number,
  time: number[],
) => number;
const CLOCK_BOOTTIME = 7;
const PF_EXITING = 4;

/** The least recently read comes first. */
const knownProcesses = new Map<number, CachedProcess>();

/** The trusted fields that journald gives a process. They are never those of a later process with the same pid. */
export function processFields(credentials: Credentials): Field[] {
  const { pid, uid, gid } = credentials;
  const ids = [textField('_UID', uid), textField('_GID', gid)];
  return pid > 0 ? [textField('_PID', pid), ...ids, ...describe(credentials)] : ids;
}

function describe({ pid, pidfd, sentUs = nowUs() }: Credentials): readonly Field[] {
  const known = knownProcesses.get(pid);
  if (known && Math.abs(sentUs - known.seenUs) < tickUs) return known.fields;
  const seenUs = nowUs();
  const stat = readStat(pid);
  if (!stat || sentUs <= stat.startedUs - tickUs) return describeExited(pidfd, known);
  const same = known?.stat.startTicks === stat.startTicks ? known : undefined;
  if (same && (stat.isExiting || (stat.program === same.stat.program && Math.abs(seenUs - same.readUs) < maxAgeUs))) {
    same.seenUs = seenUs;
    return same.fields;
  }
  const fields = readProcFields(pid);
  const laterStat = readStat(pid);
  if (laterStat && laterStat.startTicks !== stat.startTicks) return describeExited(pidfd, known);
  // The process exited while /proc was being read, so some fields are missing.
  if (!laterStat || laterStat.isExiting) return same?.fields ?? addMissing(fields, describeExited(pidfd, undefined));
  remember(pid, { stat, serial: inspectPidfd(pidfd)?.serial, fields, readUs: seenUs, seenUs });
  return fields;
}

/** /proc has forgotten the sender, but its pidfd can prove that it is the process we knew, or name its cgroup. */
function describeExited(pidfd: number | undefined, known: CachedProcess | undefined): readonly Field[] {
  const info = inspectPidfd(pidfd);
  if (info && info.serial === known?.serial) return known.fields;
  return info?.cgroupId === undefined ? [] : cgroupFields(cgroupPath(info.cgroupId));
}

function addMissing(fields: readonly Field[], more: readonly Field[]): Field[] {
  return [...fields, ...more.filter(({ name }) => fieldValue(fields, name) === undefined)];
}

function remember(pid: number, known: CachedProcess): void {
  knownProcesses.delete(pid);
  knownProcesses.set(pid, known);
  if (knownProcesses.size > maxKnownProcesses) knownProcesses.delete(knownProcesses.keys().next().value!);
}

function readStat(pid: number): ProcessStat | undefined {
  const text = readProcFile(pid, 'stat');
  if (!text) return undefined;
  const nameEnd = text.lastIndexOf(')');
  const columns = text.slice(nameEnd + 2).split(' ');
  // proc(5) counts from 1, and the name is its column 2.
  const column = (number: number): string | undefined => columns[number - 3];
  const flags = Number(column(9));
  const startTicks = Number(column(22));
  const argumentsAddress = column(48);
  return {
    startTicks,
    startedUs: nowUs() - sinceBootUs() + startTicks * tickUs,
    program: `${text.slice(0, nameEnd)} ${argumentsAddress}`,
    isExiting: (flags & PF_EXITING) !== 0,
  };
}

/** Unlike the monotonic clock, this counts time in suspend, as start times do. */
function sinceBootUs(): number {
  const time = [0, 0];
  clockGettime(CLOCK_BOOTTIME, time);
  return time[0]! * secondUs + time[1]! / 1000;
}
