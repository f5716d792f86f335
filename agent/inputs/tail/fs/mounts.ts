// The kernel's table of mounts. Reading it touches none of them.
import { readFileSync } from 'node:fs';

/** The table has a thousand lines on a Kubernetes node, so it is not read for every call. */
const maxTableAgeMs = 500;

export interface Mount {
  readonly id: number;
  readonly parentId: number;
  readonly point: string;
  readonly type: string;
}

/** The fallback where /proc lists no mounts. */
const unknownMount: Mount = { id: 0, parentId: 0, point: '/', type: '' };

let table = new Map<number, Mount>();
let tableReadAtMs = -Infinity;

/** The mount that holds `path`, which has no symlinks on the way. */
export function mountAt(path: string): Mount {
  const mounts = currentTable();
  // A mount hides those that were made below its point before it, so the outermost child counts at each step.
  const candidates = [...mounts.values()].filter(({ point }) => isWithin(path, point));
  candidates.sort((left, right) => left.point.length - right.point.length);
  let found = unknownMount;
  let next = candidates.find(({ id, parentId }) => parentId === id || !mounts.has(parentId));
  while (next) {
    found = next;
    next = candidates.find(({ id, parentId }) => parentId === found.id && id !== found.id);
  }
  return found;
}

/** Undefined once it is unmounted, though its files may still be open. */
export function mountWithId(id: number): Mount | undefined {
  return currentTable().get(id);
}

export function mountIdOf(fd: number): number {
  return Number(/^mnt_id:\s*(\d+)/m.exec(readProc(`fdinfo/${fd}`))?.[1] ?? unknownMount.id);
}

/** Whether `path` is `directory` or lies below it. */
export function isWithin(path: string, directory: string): boolean {
  return (
    path.startsWith(directory) &&
    (directory === '/' || path.length === directory.length || path[directory.length] === '/')
  );
}

function parseMounts(mountinfo: string): Mount[] {
  const unescape = (text: string): string =>
    text.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
  return [...mountinfo.matchAll(/^(\d+) (\d+) [^ ]+ [^ ]+ ([^ ]+) [^\n]*? - ([^ ]+)/gm)].map(
    ([, id, parentId, point, type]) => ({
      id: Number(id),
      parentId: Number(parentId),
      point: unescape(point!),
      type: type!,
    }),
  );
}

function currentTable(): ReadonlyMap<number, Mount> {
  if (performance.now() - tableReadAtMs < maxTableAgeMs) return table;
  const mountinfo = readProc('mountinfo');
  // With no descriptor to spare, the last table is the best guess.
  if (mountinfo !== '') table = new Map(parseMounts(mountinfo).map((mount) => [mount.id, mount]));
  tableReadAtMs = performance.now();
  return table;
}

function readProc(name: string): string {
  try {
    return readFileSync(`/proc/self/${name}`, 'utf8');
  } catch {
    return '';
  }
}
