// The names that logrotate, the kubelet and logging libraries give to rotated files.

const compressedEnding = /\.(gz|xz|zst|bz2|lz4|zip|Z)$/;
/** `app.log.1`, `app.log-20260105`, `0.log.20260105-100000`, `app.log.old` */
const trailingStamp = /^[._-](\d[\d._:T-]*|old)$/;
/** `app.1.log`, `app-2026-01-05T10-00-00.000.log`; not `worker-1.log`, which is as likely a log of its own. */
const innerStamp = /^(\.\d{1,3}|[._-]\d{4}-?\d\d-?\d\d[\d._:T-]*)$/;

export type Compression = 'plain' | 'gzip' | 'unsupported';

export function compressionOf(path: string): Compression {
  return path.endsWith('.gz') ? 'gzip' : compressedEnding.test(path) ? 'unsupported' : 'plain';
}

export function uncompressedPath(path: string): string {
  return path.replace(compressedEnding, '');
}

/** The paths that `path` could be a rotated form of, the longest first. */
export function originsOf(path: string): string[] {
  const plain = uncompressedPath(path);
  const nameStart = plain.lastIndexOf('/') + 1;
  const extension = /\.[a-z]\w*$/i.exec(plain)?.[0] ?? '';
  const origins = plain === path ? [] : [plain];
  for (let at = plain.length - 1; at > nameStart; at--) {
    if (!'._-'.includes(plain[at]!)) continue;
    if (trailingStamp.test(plain.slice(at))) origins.push(plain.slice(0, at));
    else if (extension && innerStamp.test(plain.slice(at, -extension.length))) {
      origins.push(plain.slice(0, at) + extension);
    }
  }
  return origins;
}

/** The path without any rotation suffix: app.log for app.log.2.gz. It names the path's rotation group. */
export function rotationGroupOf(path: string): string {
  const origin = originsOf(path).at(-1);
  return origin === undefined ? path : rotationGroupOf(origin);
}

interface Dated {
  readonly path: string;
  readonly mtimeMs: number;
}

/** Sorts the files of the log at `livePath`, oldest first. */
export function byAge(livePath: string): (left: Dated, right: Dated) => number {
  const isLive = ({ path }: Dated): number => Number(path === livePath);
  const hasDate = ({ path }: Dated): boolean => /\d{4}-?\d\d-?\d\d[^/]*$/.test(path);
  const byName = (left: Dated, right: Dated): number =>
    uncompressedPath(left.path).localeCompare(uncompressedPath(right.path), 'en', { numeric: true });
  // The kubelet's gzip gives a file a new mtime, so a date in the name is more reliable.
  return (left, right) =>
    isLive(left) - isLive(right) ||
    (hasDate(left) && hasDate(right) ? byName(left, right) : left.mtimeMs - right.mtimeMs || byName(right, left));
}
