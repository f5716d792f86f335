import { basename } from 'node:path';

/** Rotation, or the discovery of an unclean stop, gives a file such a name, and then it never changes. */
export const archivedName = /@[0-9a-f-]{33,}\.journal~?$/;

/** `system`, `user-1000` or `remote-web1`. */
export function stemOf(path: string): string {
  return basename(path).replace(/(@[0-9a-f-]{33,})?\.journal~?$/, '');
}

/** The only kind of file that a flush reads or writes. A volatile journal has no files for users. */
export const isSystemJournal = (path: string): boolean => stemOf(path) === 'system';
