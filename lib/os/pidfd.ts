import { closeSync, constants, existsSync, fstatSync, openSync, readlinkSync } from 'node:fs';
import { libc } from './libc.ts';

type Call = (...values: (number | BigUint64Array | Uint32Array)[]) => number;
const ioctl = libc.func('int ioctl(int fd, unsigned long request, void *argument)') as Call;
const openByHandleAt = libc.func('int open_by_handle_at(int mount, void *handle, int flags)') as Call;

const PIDFD_GET_INFO = 0xc040ff0b;
const PIDFD_INFO_CGROUPID = 4n;
const PIDFD_INFO_EXIT = 8n;
const FILEID_KERNFS = 0xfe;

/** What the kernel remembers of a process, even after its exit. */
export interface PidfdInfo {
  /** Unlike a pid, it is never given to another process. */
  readonly serial: bigint;
  readonly cgroupId?: bigint;
}

/** Undefined on a kernel that cannot tell. */
export function inspectPidfd(pidfd: number | undefined): PidfdInfo | undefined {
  const info = new BigUint64Array(8).fill(PIDFD_INFO_CGROUPID | PIDFD_INFO_EXIT, 0, 1);
  if (pidfd === undefined || ioctl(pidfd, PIDFD_GET_INFO, info) < 0) return undefined;
  const cgroupId = info[0]! & PIDFD_INFO_CGROUPID ? info[1] : undefined;
  return { serial: fstatSync(pidfd, { bigint: true }).ino, cgroupId };
}

export function findCgroup2Mount(): string | undefined {
  return ['/sys/fs/cgroup', '/sys/fs/cgroup/unified'].find((directory) =>
    existsSync(`${directory}/cgroup.controllers`),
  );
}

/** As /proc/PID/cgroup would give it. Undefined if the cgroup is gone, or we lack CAP_DAC_READ_SEARCH. */
export function cgroupPath(cgroupId: bigint): string | undefined {
  const mountPath = findCgroup2Mount();
  if (mountPath === undefined) return undefined;
  const handle = Uint32Array.of(8, FILEID_KERNFS, ...new Uint32Array(BigUint64Array.of(cgroupId).buffer));
  const mount = openSync(mountPath, 'r');
  const directory = openByHandleAt(mount, handle, constants.O_DIRECTORY);
  closeSync(mount);
  if (directory < 0) return undefined;
  try {
    const path = readlinkSync(`/proc/self/fd/${directory}`, 'latin1');
    return `${path}/`.startsWith(`${mountPath}/`) ? path.slice(mountPath.length) || '/' : undefined;
  } finally {
    closeSync(directory);
  }
}
