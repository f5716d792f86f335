import {
  type BigIntStats,
  closeSync,
  existsSync,
  lstatSync,
  openSync,
  readFileSync,
  readSync,
  realpathSync,
  statSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { bytesFromText, sliceBytes } from '../base/bytes.ts';
import { codeOf, quote, WaxlogError } from '../base/error.ts';
import { type Field, textField } from '../formats/entry.ts';
import { readHostFields } from '../os/host.ts';

/** The kernel keeps this much of a command's name, and reads this much of a `#!` line. */
const maxCommBytes = 15;
const maxShebangBytes = 256;

/** The matches that a path on this machine stands for. */
export function fieldsOfPath(typed: string): Field[] {
  const path = resolvePath(typed);
  const stats = statSync(path, { bigint: true });
  if (stats.isCharacterDevice() || stats.isBlockDevice()) return deviceFields(path, stats);
  if (!stats.isFile() || !(stats.mode & 0o111n)) {
    throw new WaxlogError('usage', `${quote(path)} is neither an executable nor a device; --file reads a file of logs`);
  }
  const interpreter = interpreterOf(path);
  if (interpreter === undefined) return [textField('_EXE', path)];
  const comm = { name: '_COMM', value: sliceBytes(bytesFromText(basename(path)), 0, maxCommBytes) };
  // The target of a symlink changes with upgrades, so matching it would hide older entries.
  return lstatSync(interpreter, { throwIfNoEntry: false })?.isFile() ? [comm, textField('_EXE', interpreter)] : [comm];
}

function resolvePath(path: string): string {
  try {
    return realpathSync(path);
  } catch (error) {
    const cause = `cannot find ${quote(path)} on this machine (${codeOf(error)})`;
    throw new WaxlogError('usage', `${cause}; for a program on another host, match _EXE=PATH`);
  }
}

function interpreterOf(path: string): string | undefined {
  const head = Buffer.alloc(maxShebangBytes);
  try {
    const descriptor = openSync(path, 'r');
    readSync(descriptor, head);
    closeSync(descriptor);
  } catch {
    // A script must be readable to run, so this is a binary.
    return undefined;
  }
  return /^#![ \t]*([^\s\0]+)/.exec(head.toString())?.[1];
}

/** The device and its parents, as the kernel names them. The numbers hold only for this boot of this machine. */
function deviceFields(path: string, stats: BigIntStats): Field[] {
  const major = ((stats.rdev >> 8n) & 0xfffn) | ((stats.rdev >> 32n) & ~0xfffn);
  const minor = (stats.rdev & 0xffn) | ((stats.rdev >> 12n) & 0xffffff00n);
  const link = `/sys/dev/${stats.isBlockDevice() ? 'block' : 'char'}/${major}:${minor}`;
  if (!existsSync(link)) {
    throw new WaxlogError('usage', `/sys does not know the device ${quote(path)}; match _KERNEL_DEVICE= instead`);
  }
  const names: string[] = [];
  for (let folder = realpathSync(link); folder !== '/'; folder = dirname(folder)) names.push(...deviceNames(folder));
  return [
    ...names.map((name) => textField('_KERNEL_DEVICE', name)),
    ...readHostFields().filter(({ name }) => name === '_BOOT_ID'),
  ];
}

function deviceNames(folder: string): string[] {
  if (!existsSync(join(folder, 'subsystem'))) return [];
  const subsystem = basename(realpathSync(join(folder, 'subsystem')));
  const numbers = existsSync(join(folder, 'dev')) ? [readFileSync(join(folder, 'dev'), 'utf8').trim()] : [];
  const kind = subsystem === 'block' ? 'b' : 'c';
  return [`+${subsystem}:${basename(folder).replaceAll('!', '/')}`, ...numbers.map((pair) => kind + pair)];
}
