// Node loads `promises` at its first use, and a query has none.
import { promises as files } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf } from '../base/error.ts';

export interface DiskFile {
  size(): Promise<number>;
  /** Shorter than `length` only at the end of the file. */
  read(position: number, length: number): Promise<Buffer>;
  write(position: number, data: Uint8Array): Promise<void>;
  truncate(length: number): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** All that durable code asks of the file system. It is passed in, so that a test can lose what was not synced. */
export interface Disk {
  /** `create` empties an existing file. New files are private to the user. */
  open(path: string, mode: 'read' | 'update' | 'create'): Promise<DiskFile>;
  list(directory: string): Promise<string[]>;
  /** Makes its parents too. Resolves to the topmost directory it made, if any. */
  makeDirectory(directory: string): Promise<string | undefined>;
  rename(from: string, to: string): Promise<void>;
  remove(path: string): Promise<void>;
  /** Makes the creations, renames and removals in a directory durable. */
  syncFolder(directory: string): Promise<void>;
}

export const realDisk: Disk = {
  async open(path, mode) {
    const handle = await files.open(path, { read: 'r', update: 'r+', create: 'w+' }[mode], 0o600);
    return {
      size: async () => (await handle.stat()).size,
      async read(position, length) {
        const buffer = Buffer.allocUnsafeSlow(length);
        let filled = 0;
        for (let got = -1; filled < length && got !== 0; filled += got) {
          got = (await handle.read(buffer, filled, length - filled, position + filled)).bytesRead;
        }
        return buffer.subarray(0, filled);
      },
      async write(position, data) {
        for (let done = 0; done < data.length;) {
          done += (await handle.write(data, done, data.length - done, position + done)).bytesWritten;
        }
      },
      truncate: (length) => handle.truncate(length),
      sync: () => handle.datasync(),
      close: () => handle.close(),
    };
  },
  list: (directory) => files.readdir(directory),
  makeDirectory: (directory) => files.mkdir(directory, { recursive: true, mode: 0o700 }),
  rename: (from, to) => files.rename(from, to),
  remove: (path) => files.rm(path, { force: true }),
  async syncFolder(directory) {
    const handle = await files.open(directory, 'r');
    await handle.sync().finally(() => handle.close());
  },
};

/** Opens a file to overwrite in place, and makes it if it is missing. */
export function openOrCreate(disk: Disk, path: string): Promise<DiskFile> {
  return disk.open(path, 'update').catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    return disk.open(path, 'create');
  });
}

export async function withFile<T>(opening: Promise<DiskFile>, use: (file: DiskFile) => Promise<T>): Promise<T> {
  const file = await opening;
  return use(file).finally(() => file.close());
}

/** Syncs every directory above it, even if it exists: an earlier run may have died just after making it. */
export async function ensureFolder(disk: Disk, directory: string): Promise<void> {
  const topmost = await disk.makeDirectory(directory);
  for (let child = directory; child !== dirname(child); child = dirname(child)) {
    const isNew = topmost !== undefined && child.length >= topmost.length;
    // Directories that others made may be unreadable, or on a file system that cannot sync.
    await disk.syncFolder(dirname(child)).catch((error: unknown) => {
      if (isNew) throw error;
    });
  }
}

/** After a crash the file has its old content or its new, whole. */
export async function replaceFile(disk: Disk, path: string, content: string | Uint8Array): Promise<void> {
  const draft = `${path}.new`;
  await withFile(disk.open(draft, 'create'), async (file) => {
    await file.write(0, typeof content === 'string' ? Buffer.from(content) : content);
    await file.sync();
  });
  await disk.rename(draft, path);
  await disk.syncFolder(dirname(path));
}

/** For small files. Resolves to undefined if there is none. */
export async function readTextFile(disk: Disk, path: string): Promise<string | undefined> {
  try {
    return await withFile(disk.open(path, 'read'), async (file) => (await file.read(0, await file.size())).toString());
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}
