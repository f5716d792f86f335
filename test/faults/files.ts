import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { dirname, join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Random } from '../support/random.ts';

// This layer takes the place of node:fs/promises, below `Disk`, so a sync that `realDisk` drops is missed too.

const machines = new Set<FaultyFiles>();
for (const name of ['open', 'mkdir', 'readdir', 'rename', 'rm']) {
  const real = fs.promises[name];
  fs.promises[name] = (path, ...rest) => {
    const machine = [...machines].find(({ root }) => `${path}/`.startsWith(`${root}/`));
    return machine ? machine[name](path, ...rest) : real(path, ...rest);
  };
}
syncBuiltinESMExports();

export const systemError = (code: string) => Object.assign(new Error(`${code}: injected fault`), { code });

/** The files under `root`, with operations that can be made to fail and a power cut that undoes what was not synced. */
export class FaultyFiles {
  /** Is given every operation, and must call `act` for it to take effect. */
  intercept = async (_operation: string, _path: string, act: () => unknown) => act();
  readonly root: string;
  /** By inode: a descriptor, and the writes since the last sync. */
  readonly #unsynced = new Map();
  /** Creations, renames and removals since their folder's last sync, each with the means to undo it. */
  #unlisted = [];
  /** Holds a link to each file that was removed, until the removal is durable. */
  readonly #limbo: string;
  #limboCount = 0;

  constructor(root: string) {
    this.root = root;
    this.#limbo = fs.mkdtempSync(`${root}-limbo`);
    machines.add(this);
  }

  /** Undoes what was not synced, unless it `survives`. The last appended write that survives in a file is torn. */
  cutPower(survives: (operation: string, path: string) => boolean = () => false, random?: Random) {
    for (const { fd, path, writes } of this.#unsynced.values()) {
      for (const { position, old, oldSize } of writes.toReversed()) {
        fs.ftruncateSync(fd, oldSize);
        fs.writeSync(fd, old, 0, old.length, position);
      }
      const firstLost = writes.findIndex(() => !survives('write', path));
      const kept = firstLost < 0 ? writes : writes.slice(0, firstLost);
      for (const write of kept) redo(fd, write, write === kept.at(-1), random);
      fs.closeSync(fd);
    }
    for (const { operation, path, undo, heldPath } of this.#unlisted.toReversed()) {
      if (!survives(operation, path)) ignoringMissing(undo);
      if (heldPath) fs.rmSync(heldPath, { force: true });
    }
    this.#unsynced.clear();
    this.#unlisted = [];
  }

  /** Gives the folder back to the real file system. */
  release() {
    for (const { fd } of this.#unsynced.values()) fs.closeSync(fd);
    machines.delete(this);
  }

  async open(path: string, flags: string, mode: number) {
    const fd = await this.#step('open', path, () => {
      const isNew = !fs.existsSync(path);
      const opened = fs.openSync(path, flags, mode);
      if (isNew) this.#unlisted.push({ operation: 'create', path, undo: () => fs.unlinkSync(path) });
      return opened;
    });
    const step = (operation: string, act: () => unknown) => this.#step(operation, path, act);
    const sync = () => step('sync', () => this.#sync(fd, path));
    return {
      stat: () => step('stat', () => fs.fstatSync(fd)),
      read: (...where) => step('read', () => ({ bytesRead: fs.readSync(fd, ...where) })),
      write: (buffer, at, length, position) =>
        step('write', () => {
          this.#remember(fd, path, position, Buffer.from(buffer.subarray(at, at + length)));
          return { bytesWritten: fs.writeSync(fd, buffer, at, length, position) };
        }),
      truncate: (size) =>
        step('truncate', () => {
          this.#remember(fd, path, size);
          fs.ftruncateSync(fd, size);
        }),
      sync,
      datasync: sync,
      close: () => step('close', () => undefined).finally(() => fs.closeSync(fd)),
    };
  }

  readdir(folder: string) {
    return this.#step('readdir', folder, () => fs.readdirSync(folder));
  }

  mkdir(folder: string, options) {
    return this.#step('mkdir', folder, () => {
      const topmost = fs.mkdirSync(folder, options);
      for (let made = folder; topmost && made.length >= topmost.length; made = dirname(made)) {
        this.#unlisted.push({ operation: 'create', path: made, undo: fs.rmSync.bind(null, made, { recursive: true }) });
      }
      return topmost;
    });
  }

  rename(from: string, to: string) {
    return this.#step('rename', to, () => {
      const heldPath = this.#hold(to);
      fs.renameSync(from, to);
      const undo = () => (fs.renameSync(to, from), heldPath && fs.renameSync(heldPath, to));
      this.#unlisted.push({ operation: 'rename', path: to, heldPath, undo });
    });
  }

  rm(path: string, options) {
    return this.#step('rm', path, () => {
      const heldPath = this.#hold(path);
      fs.rmSync(path, options);
      if (heldPath) this.#unlisted.push({ operation: 'rm', path, heldPath, undo: () => fs.renameSync(heldPath, path) });
    });
  }

  async #step(operation: string, path: string, act: () => unknown) {
    await nextTurn();
    return this.intercept(operation, path, act);
  }

  #hold(path: string) {
    const heldPath = join(this.#limbo, `${this.#limboCount++}`);
    return ignoringMissing(() => (fs.linkSync(path, heldPath), heldPath));
  }

  /** With no `data`, the file is cut at `position`. */
  #remember(fd: number, path: string, position: number, data?: Buffer) {
    const { ino, size: oldSize } = fs.fstatSync(fd);
    const old = Buffer.alloc(Math.max(0, Math.min(data?.length ?? Infinity, oldSize - position)));
    fs.readSync(fd, old, 0, old.length, position);
    if (!this.#unsynced.has(ino))
      this.#unsynced.set(ino, { fd: fs.openSync(`/proc/self/fd/${fd}`, 'r+'), path, writes: [] });
    const { writes } = this.#unsynced.get(ino);
    // A sector that is overwritten again and again is remembered at its oldest and its newest.
    const isRewrite = (write) => write.position === position && write.old.length === data?.length;
    if (writes.length > 1 && writes.slice(-2).every(isRewrite)) writes.at(-1).data = data;
    else writes.push({ position, data, old, oldSize });
  }

  #sync(fd: number, path: string) {
    const { ino } = fs.fstatSync(fd);
    if (this.#unsynced.has(ino)) fs.closeSync(this.#unsynced.get(ino).fd);
    this.#unsynced.delete(ino);
    const isListed = (change) => dirname(change.path) === path;
    for (const { heldPath } of this.#unlisted.filter(isListed)) if (heldPath) fs.rmSync(heldPath);
    this.#unlisted = this.#unlisted.filter((change) => !isListed(change));
  }
}

function redo(fd: number, { position, data, oldSize }, isLast: boolean, random?: Random) {
  if (!data) return fs.ftruncateSync(fd, position);
  const isTorn = isLast && position >= oldSize && (random?.chance(0.7) ?? true);
  fs.writeSync(fd, data, 0, isTorn ? (random?.below(data.length) ?? data.length >> 1) : data.length, position);
  // Some file systems record the new size before the data.
  if (isTorn && random?.chance(0.3)) fs.ftruncateSync(fd, position + data.length);
}

/** Counts operations. The one numbered `faultAt` fails, and in a crash so does every later one. */
export function failingAt(faultAt: number, { isCrash = true, takesEffect = false } = {}) {
  const intercept = async (_operation: string, _path: string, act: () => unknown) => {
    const step = ++intercept.steps;
    if (step < faultAt || (step > faultAt && !isCrash)) return act();
    if (step === faultAt && takesEffect) await act();
    throw systemError('EIO');
  };
  intercept.steps = 0;
  return intercept;
}

function ignoringMissing(act: () => unknown) {
  try {
    return act();
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
  }
}
